import { TAGS } from "../git/ref-name.ts";
import { commitsBetween } from "../objects/history.ts";
import { divergence } from "./branch.ts";
import { compare } from "./compare.ts";
import type { Lease } from "./exchange.ts";
import { type RefReport, reportOf } from "./report.ts";
import type { Round } from "./round.ts";

const TAGS_A_PUSH = 200;

/** Sends the tags in the history of these commits, which are on GitHub. So a tag never publishes unfinished work. */
export async function followTags(round: Round, tips: readonly string[]): Promise<RefReport[]> {
  const reports: RefReport[] = [];
  const leases: Lease[] = [];
  for (const { ref, id } of await tagsWithin(round, tips)) {
    if ((await compare(round, ref)) === "diverged") reports.push(reportOf(ref, id, "diverged", divergence(round, ref)));
    else leases.push({ ref, id, old: round.there.get(ref) });
  }
  for (let start = 0; start < leases.length; start += TAGS_A_PUSH) {
    reports.push(...(await pushTags(round, leases.slice(start, start + TAGS_A_PUSH))));
  }
  return reports;
}

/** Only those that differ from GitHub's. */
async function tagsWithin(
  { trunk, here, there }: Round,
  tips: readonly string[],
): Promise<{ ref: string; id: string }[]> {
  const differing = [...here].filter(([ref, { id }]) => ref.startsWith(TAGS) && there.get(ref) !== id);
  if (differing.length === 0 || tips.length === 0) return [];
  const reader = trunk.reader();
  const tags = differing.map(([ref, { id, peeled = id }]) => ({ ref, id, target: peeled }));
  const types = await reader.types([...new Set(tags.map(({ target }) => target))]);
  const onCommits = tags.filter(({ target }) => types.get(target) === "commit");
  const beyond = await commitsBetween(reader, { from: onCommits.map(({ target }) => target), exclude: tips });
  const unpublished = new Set(beyond.map(({ id }) => id));
  return onCommits.filter(({ target }) => !unpublished.has(target));
}

/** GitHub may refuse a whole push for the sake of one tag, so those that it refuses are tried again alone. */
async function pushTags(round: Round, leases: readonly Lease[]): Promise<RefReport[]> {
  const refusals = round.options.dryRun ? new Map<string, string>() : await round.exchange.push(leases);
  const reports: RefReport[] = [];
  for (const lease of leases) {
    const refusal = refusals.get(lease.ref);
    if (refusal && leases.length > 1) reports.push(...(await pushTags(round, [lease])));
    else reports.push(reportOf(lease.ref, lease.id, refusal ? "failed" : "pushed", refusal));
  }
  return reports;
}
