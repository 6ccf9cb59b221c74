import type { PullRecord } from "../ci/pull-state.ts";
import { TrunksError } from "../errors.ts";
import { git, gitLines } from "../git/git.ts";
import { shortName } from "../git/ref-name.ts";
import type { Repository } from "../git/repository.ts";
import type { GitHubPull, PullText } from "./client.ts";
import { fetchMergedHead } from "./merged.ts";
import { textOfCommits } from "./pull-text.ts";
import type { SyncContext } from "./sync-context.ts";

const LISTED_COMMITS = 100;
/** The newest few are enough: each merged head contains the earlier ones, unless the branch was rewritten. */
const MAX_MERGED_HEADS = 5;

/** A branch that is to be merged into a base on GitHub. */
export interface TopicBranch {
  /** The full names of the branch and of its base. */
  ref: string;
  base: string;
  tip: string;
  /** Its open pull request in the trunk. The one on GitHub takes its text from it, and at first its draft state. */
  trunkPull: PullRecord | undefined;
}

export interface BranchWithPulls extends TopicBranch {
  /** GitHub's pull requests from this branch, newest first. */
  pulls: readonly GitHubPull[];
}

/** Makes a title and body from the branch's commits. Returns nothing if the base already has all of its work. */
export async function describeCommits(sync: SyncContext, branch: BranchWithPulls): Promise<PullText | undefined> {
  const { ref, tip, base, pulls } = branch;
  const baseTip = sync.githubRefs.get(base);
  if (!baseTip) {
    throw new TrunksError("not_found", `GitHub has no branch ${shortName(base)} to open a pull request against.`);
  }
  if (baseTip === tip) return undefined;
  const repository = await sync.scratch.fetchBoth(tip, baseTip);
  const merged = pulls.filter((pull) => pull.merged_at && pull.base.ref === shortName(base));
  const mergedHeads: string[] = [];
  for (const pull of merged.slice(0, MAX_MERGED_HEADS)) {
    if (await fetchMergedHead(sync, pull, tip)) mergedHeads.push(pull.head.sha);
  }
  const ids = await (merged.length > 0
    ? unmergedCommits(repository, tip, baseTip, mergedHeads)
    : commitsAhead(repository, tip, baseTip));
  if (ids.length === 0) return undefined;

  const format = ["--no-walk=unsorted", "--encoding=UTF-8", "--format=%x00%H%x00%s%x00%b%x00"];
  const shown = await git(["rev-list", ...format, ...ids.slice(0, LISTED_COMMITS)], repository.git);
  const fields = shown.matchAll(/\0([0-9a-f]+)\0([^\0]*)\0([^\0]*)\0/g);
  const commits = [...fields].map(([, id = "", subject = "", body = ""]) => ({ id, subject, body }));
  return textOfCommits(commits, ids.length, shortName(ref));
}

/** Lists the commits that the base lacks, oldest first. Merge commits are listed only if there are no others. */
async function commitsAhead(repository: Repository, tip: string, baseTip: string): Promise<string[]> {
  const range = (...flags: string[]): Promise<string[]> =>
    gitLines(["rev-list", "--reverse", ...flags, tip, `^${baseTip}`], repository.git);
  const plain = await range("--no-merges");
  return plain.length > 0 ? plain : range();
}

/** After a squash or a rebase on GitHub, the base holds the merged work but not its commits. Those are left out. */
async function unmergedCommits(
  repository: Repository,
  tip: string,
  baseTip: string,
  mergedHeads: readonly string[],
): Promise<string[]> {
  const trees = [tip, baseTip, ...mergedHeads].map((commit) => `${commit}^{tree}`);
  const [own, ...merged] = await gitLines(["rev-parse", ...trees], repository.git);
  if (merged.some((tree) => tree === own)) return [];
  const flags = ["--reverse", "--no-merges", "--cherry-pick", "--right-only"];
  return gitLines(["rev-list", ...flags, `${baseTip}...${tip}`, ...mergedHeads.map((id) => `^${id}`)], repository.git);
}
