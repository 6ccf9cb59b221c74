import { TrunksError } from "../../errors.ts";
import { addAll } from "../../git/add-all.ts";
import { type GitOptions, git, tryGit } from "../../git/git.ts";
import { type List, listOf, type PageOptions, pageBounds } from "../../page.ts";
import type { Checkpoint, Commit, Person } from "../../shapes.ts";
import { summarizeNames } from "../../text.ts";
import { checkedMessage, commitTime, defaultAuthor, signatureNow, transferView } from "../../trunk/index.ts";
import { type Clone, gitFields, headOf, resolveLocal } from "./clone.ts";
import { countCommits } from "./status.ts";

export async function checkpoint(clone: Clone, text: string, author?: Person): Promise<Checkpoint> {
  const message = checkedMessage(text);
  // Adding them would commit the conflict markers.
  const paths = await unmergedPaths(clone);
  if (paths.length > 0) {
    const remedy = "Resolve the conflicts, and mark each with git add.";
    throw new TrunksError("conflict", `a merge is not finished in ${summarizeNames(paths)}. ${remedy}`, {
      data: { paths },
    });
  }
  const [{ branch, sha }] = await Promise.all([headOf(clone), stageChanges(clone)]);
  const unchanged = (await tryGit(["diff", "--cached", "--quiet"], clone.git)).status === 0;
  if (unchanged && !(await resolveLocal(clone, "MERGE_HEAD"))) return transferView("checkpoint", branch, sha, sha);
  const options = { ...(await commitOptions(clone, author)), input: message };
  await git(["commit", "--quiet", "--cleanup=whitespace", "--file=-"], options);
  return transferView("checkpoint", branch, sha, await resolveLocal(clone, "HEAD"));
}

async function stageChanges(clone: Clone): Promise<void> {
  const { status, stderr } = await addAll((args) => tryGit(args, clone.git));
  if (status !== 0)
    throw new TrunksError("git_failed", `git add failed: ${stderr.trim()}`, { data: { status, stderr } });
}

export function unmergedPaths(clone: Clone): Promise<string[]> {
  return gitFields(["diff", "--name-only", "--diff-filter=U", "-z"], clone);
}

/** Git options that supply an identity where none is configured, as in a new sandbox, so that Git can commit. */
export async function commitOptions(clone: Clone, author?: Person): Promise<GitOptions> {
  const as = (role: string, { name, email }: Person): GitOptions["env"] => ({
    [`GIT_${role}_NAME`]: name,
    [`GIT_${role}_EMAIL`]: email,
  });
  const isKnown = (await tryGit(["var", "GIT_COMMITTER_IDENT"], clone.git)).status === 0;
  const person = author ? signatureNow(author) : defaultAuthor();
  const env = { ...clone.git.env, ...(isKnown ? {} : as("COMMITTER", person)) };
  return { ...clone.git, env: isKnown && !author ? env : { ...env, ...as("AUTHOR", person) } };
}

export async function log(clone: Clone, page?: PageOptions): Promise<List<Commit>> {
  const { limit, offset } = pageBounds(page);
  const { sha } = await headOf(clone);
  if (!sha) return listOf([], 0, page);
  const total = await countCommits(clone, [sha]);
  const bounds = [`--max-count=${Math.min(limit, total)}`, `--skip=${Math.min(offset, total)}`];
  return listOf(await readCommits(clone, [...bounds, sha]), total, page);
}

async function readCommits(clone: Clone, selection: readonly string[]): Promise<Commit[]> {
  const format = ["-z", "--no-show-signature", "--encoding=UTF-8", "--format=%H%n%P%n%an%n%ae%n%at%n%B"];
  return (await gitFields(["log", ...format, ...selection, "--"], clone)).map((record) => {
    const [sha = "", parents = "", name = "", email = "", time, ...lines] = record.split("\n");
    return {
      object: "commit",
      sha,
      parents: parents.split(" ").filter(Boolean),
      message: lines.join("\n").replace(/\n$/, ""),
      author: { name, email },
      created_at: commitTime(Number(time)),
    };
  });
}
