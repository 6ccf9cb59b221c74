import { listWorkflows, MOST_TAGS, WORKFLOW_FOLDERS, whyPushIsSkipped } from "../lib/ci/push-rules.ts";
import { tryGit } from "../lib/git/git.ts";
import { encodeName, isBranchOrTag, TAGS } from "../lib/git/ref-name.ts";
import type { Repository } from "../lib/git/repository.ts";
import { parseCommit } from "../lib/objects/commit.ts";
import { parseTree, typeOfMode } from "../lib/objects/tree.ts";
import { plural } from "../lib/text.ts";
import { findTrunksRemote, findWorkTree, type Refspec, remoteAddress, type UpdateRequest } from "../lib/trunk/index.ts";

// The line that `git push` prints about CI. It is made from the local repository alone, while the push is under way.
// The workflows are not parsed, which would slow every push, so the line does not say which of them will run.

/** Only this many refs of a push are inspected. */
const MAX_REFS = 32;

interface PushedCommit {
  ref: string;
  sha: string;
  message: string;
  workflows: number;
}

/** What the notice needs from the local repository. It is read before the push has landed. */
export interface CiNoticeFacts {
  /** The pushed commits that have workflows. */
  commits: PushedCommit[];
  /** The commit that is checked out, if there is a work tree. */
  head: string | undefined;
  /** The flags that `trunks` needs to find the repo from here. Undefined if they could hold credentials. */
  repoFlags: string[] | undefined;
}

/** Returns undefined if no pushed commit has workflows. Never fails, since the push matters more than the line. */
export async function readCiNoticeFacts(
  repository: Repository,
  url: string,
  refspecs: readonly Refspec[],
): Promise<CiNoticeFacts | undefined> {
  const pushed = refspecs.filter(({ ref, source }) => source && isBranchOrTag(ref)).slice(0, MAX_REFS);
  if (pushed.length === 0) return undefined;
  try {
    const suffixes = ["^{commit}", ...WORKFLOW_FOLDERS.map((folder) => `:${folder}`)];
    const names = pushed.flatMap(({ source }) => suffixes.map((suffix) => source + suffix));
    const objects = await readObjects(repository, ["HEAD", ...names]);
    const commits: PushedCommit[] = [];
    for (const { ref, source } of pushed) {
      const commit = objects.get(`${source}^{commit}`);
      const listFolder = async (path: string): Promise<string[] | undefined> => {
        const folder = objects.get(`${source}:${path}`);
        const entries = folder?.type === "tree" ? parseTree(folder.body, repository.objectFormat) : undefined;
        return entries?.filter(({ mode }) => typeOfMode(mode) === "blob").map(({ name }) => name);
      };
      const { length: workflows } = await listWorkflows({ listFolder });
      if (commit && workflows > 0)
        commits.push({ ref, sha: commit.id, message: parseCommit(commit.body).message, workflows });
    }
    if (commits.length === 0) return undefined;
    return { commits, head: findWorkTree() && objects.get("HEAD")?.id, repoFlags: await repoFlagsFor(url) };
  } catch {
    return undefined;
  }
}

/** `landed` are the updates that the trunk accepted, and `options` those of `git push -o`. */
export function ciNotice(
  { commits, head, repoFlags }: CiNoticeFacts,
  landed: readonly UpdateRequest[],
  options: readonly string[],
): string | undefined {
  const moved = landed.filter((update) => update.new !== update.old);
  const hasTooManyTags = moved.filter(({ ref }) => ref.startsWith(TAGS)).length > MOST_TAGS;
  const whySkipped = ({ ref, message }: PushedCommit): string | undefined =>
    hasTooManyTags && ref.startsWith(TAGS)
      ? `over ${MOST_TAGS} tags were pushed at once`
      : whyPushIsSkipped(message, options);
  const pushed = commits.filter((commit) => moved.some(({ ref }) => ref === commit.ref));
  const built = pushed.filter((commit) => !whySkipped(commit));
  const chosen = built.find(({ sha }) => sha === head) ?? built[0];
  if (!chosen) {
    const [skipped] = pushed;
    const what = skipped && moved.length > pushed.length ? skipped.sha.slice(0, 7) : "this push";
    return skipped && `CI will skip ${what}: ${whySkipped(skipped)}.`;
  }
  const outlook = `queued for a runner, which will check ${plural(chosen.workflows, "workflow")} against this push.`;
  if (!repoFlags) return outlook;
  const commitFlags = chosen.sha === head && repoFlags.length === 0 ? [] : ["--sha", chosen.sha.slice(0, 12)];
  return `${outlook} Follow it with: ${["trunks actions watch", ...repoFlags, ...commitFlags].join(" ")}`;
}

async function repoFlagsFor(url: string): Promise<string[] | undefined> {
  const usual = await findTrunksRemote();
  const { storage, repo } = remoteAddress(url);
  if (usual && JSON.stringify(remoteAddress(usual.url)) === JSON.stringify(remoteAddress(url))) return [];
  // A storage that is given by its URL may hold credentials, so only a profile is named.
  return /^[\w.-]+$/.test(storage) ? ["--storage", storage, "--repo", repo] : undefined;
}

interface LocalObject {
  id: string;
  type: string;
  body: Buffer;
}

/** Reads objects by their names with one Git command. A partial clone does not fetch those that it lacks. */
async function readObjects({ git }: Repository, names: readonly string[]): Promise<Map<string, LocalObject>> {
  const env = { ...git.env, GIT_NO_LAZY_FETCH: "1", GIT_ALLOW_PROTOCOL: "" };
  const input = encodeName(`${names.join("\n")}\n`);
  const { stdout } = await tryGit(["cat-file", "--batch"], { ...git, env, input, encoding: "latin1" });
  const objects = new Map<string, LocalObject>();
  let position = 0;
  for (const name of names) {
    const end = stdout.indexOf("\n", position);
    if (end < 0) break;
    const [, id, type = "", size] = /^([0-9a-f]+) (\w+) (\d+)$/.exec(stdout.slice(position, end)) ?? [];
    position = end + 1;
    if (!id) continue;
    objects.set(name, { id, type, body: Buffer.from(stdout.slice(position, position + Number(size)), "latin1") });
    position += Number(size) + 1;
  }
  return objects;
}
