import { hasCode, TrunksError } from "../../../lib/errors.ts";
import { type GitOptions, git, gitLines } from "../../../lib/git/git.ts";
import { COMMIT } from "./cache.ts";

export interface RepositoryRef {
  /** `owner/repo`. */
  repository: string;
  ref: string;
  /** True for the repo being built. `ref` is then a commit. */
  own?: boolean;
}

/** A commit at the action source, and the name to fetch it by. */
export interface RemoteCommit {
  url: string;
  name: string;
  commit: string;
}

/** Nobody is there to type a password, and a transfer that stalls must end. */
const UNATTENDED = { GIT_TERMINAL_PROMPT: "0", GIT_HTTP_LOW_SPEED_LIMIT: "1", GIT_HTTP_LOW_SPEED_TIME: "60" };

/** Resolves a ref at the action source. A tag wins over a branch of the same name. */
export async function findRemoteCommit(
  source: string,
  wanted: RepositoryRef,
  signal?: AbortSignal,
): Promise<RemoteCommit> {
  const { repository, ref } = wanted;
  const url = `${source.replace(/\/+$/, "")}/${repository}`;
  if (COMMIT.test(ref.toLowerCase())) return { url, name: ref.toLowerCase(), commit: ref.toLowerCase() };
  const names = [`refs/tags/${ref}^{}`, `refs/tags/${ref}`, `refs/heads/${ref}`, ref];
  const lines = await gitLines(["ls-remote", "--", url, ...names], { env: UNATTENDED, signal }).catch(explain(url));
  const commits = new Map(lines.map((line) => [line.slice(line.indexOf("\t") + 1), line.slice(0, line.indexOf("\t"))]));
  const name = names.find((candidate) => commits.has(candidate));
  const commit = commits.get(name ?? "");
  if (name && commit) return { url, name: name.replace(/\^\{\}$/, ""), commit };
  const hint = /^[0-9a-f]{7,}$/i.test(ref) ? " A commit must be given by its whole id." : "";
  throw new TrunksError("not_found", `${url} has no tag or branch "${ref}".${hint}`);
}

/** Fetches the commit, without its history, and returns its id: the ref may have moved since it was looked up. */
export async function fetchRemoteCommit({ url, name }: RemoteCommit, repository: GitOptions): Promise<string> {
  const options = { ...repository, env: { ...repository.env, ...UNATTENDED } };
  const flags = ["--quiet", "--depth=1", "--no-tags", "--no-auto-gc"];
  await git(["fetch", ...flags, "--", url, name], options).catch(explain(url));
  return git(["rev-parse", "--verify", "FETCH_HEAD^{commit}"], repository);
}

function explain(url: string): (error: unknown) => never {
  return (error) => {
    if (!hasCode(error, "git_failed")) throw error;
    const said = String(error.data.stderr ?? error.message);
    const reason = (/^fatal: (.*)/m.exec(said)?.[1] ?? said.trim()).replace(/\.$/, "");
    const isAbsent = /not found|not appear to be|could not read Username|not our ref|does not exist/i.test(said);
    throw new TrunksError(isAbsent ? "not_found" : "unavailable", `cannot fetch ${url}: ${reason}.`, {
      data: { source: url },
    });
  };
}
