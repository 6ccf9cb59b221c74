import { TrunksError } from "../errors.ts";
import { git, gitLines } from "../git/git.ts";
import { shortName } from "../git/ref-name.ts";
import type { Repository } from "../git/repository.ts";
import type { Pull, PullText } from "./client.ts";
import { fetchMergedHead } from "./merged.ts";
import { textOfCommits } from "./pull-text.ts";
import type { Round } from "./round.ts";

const LISTED_COMMITS = 100;
/** Each merged head contains the ones before it, unless the branch was rewritten in between. */
const MAX_MERGED_HEADS = 5;

export interface Proposal {
  /** The branch and its base, in full. */
  ref: string;
  base: string;
  tip: string;
  /** GitHub's pull requests from this branch, newest first. */
  pulls: readonly Pull[];
}

/** A title and body from the commits that a branch proposes. Nothing if the base has all of its work. */
export async function describeCommits(
  round: Round,
  { ref, tip, base, pulls }: Proposal,
): Promise<PullText | undefined> {
  const baseTip = round.there.get(base);
  if (!baseTip) {
    throw new TrunksError("not_found", `GitHub has no branch ${shortName(base)} to open a pull request against.`);
  }
  if (baseTip === tip) return undefined;
  await round.exchange.withTrunk([tip, ...(await round.trunk.reader().has([baseTip]))]);
  const repository = await round.exchange.withGitHub(baseTip);
  const merged = pulls.filter((pull) => pull.merged_at && pull.base.ref === shortName(base));
  const mergedHeads: string[] = [];
  for (const pull of merged.slice(0, MAX_MERGED_HEADS)) {
    if (await fetchMergedHead(round, pull, tip)) mergedHeads.push(pull.head.sha);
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

/** Oldest first. Merges are listed only if there is nothing else. */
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
