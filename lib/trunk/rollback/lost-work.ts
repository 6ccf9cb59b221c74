import { hasCode } from "../../errors.ts";
import { BRANCHES, shortName } from "../../git/ref-name.ts";
import { readBaseline } from "../../journal/baseline.ts";
import { readEntryHash } from "../../journal/entry.ts";
import { isAncestor } from "../../objects/history.ts";
import { trunkMachine } from "../machine.ts";
import { type RefUpdate, refUpdatesIn } from "../transaction.ts";
import type { TrunkRepo } from "../trunk.ts";
import type { Rollback, SeenRef } from "./record.ts";

/** The point at which the two histories parted is unknown. The search starts this many entries before the latest one. */
const SEARCHED_ENTRIES = 256;
const LISTED_REFS = 10;
/** The refs that a repair, or a check that merges a mirror, makes for work whose own ref has moved on. */
const RESCUED = /^refs\/(heads\/)?rescued[-/]/;

export interface LostWork {
  /** What the trunk lacks. Empty if the storage went back but has all that this machine had seen. */
  refs: SeenRef[];
  /** Says what happened and what to do. */
  message: string;
  /** The user has given up all of `refs` in a repair, so the message is only for a clone that holds one. */
  isGivenUp: boolean;
}

/**
 * What a trunk that has just been read has lost since this machine saw it, if its storage went back. Without a rollback
 * this makes no request. A rollback that lost nothing is reported only once, so the caller must show the message.
 */
export async function findLostWork(trunk: TrunkRepo): Promise<LostWork | undefined> {
  const rollback = trunk.rollback.read(trunk.state);
  if (!rollback) return undefined;
  const { number } = trunk.journal.head;
  const updates = await searchUpdates(trunk, rollback);
  const refs: SeenRef[] = [];
  for (const seen of rollback.refs) if (!(await isBack(trunk, seen, updates, rollback))) refs.push(seen);
  if (refs.length > 0) {
    trunk.rollback.write({ ...rollback, refs, searched: number });
    return { refs, message: describeLoss(trunk, refs), isGivenUp: refs.every(({ givenUp }) => givenUp) };
  }

  trunk.rollback.clear();
  const isNews = rollback.searched === null && !(await wasRepaired(trunk, rollback));
  const rest =
    "It has every commit that this machine had seen, but recent deletions and settings may have been undone.";
  return isNews ? { refs, message: `${wentBack(trunk)} ${rest}`, isGivenUp: false } : undefined;
}

/** Whether a mirror has given the entries back, or it was only a repair that broke the chain. */
async function wasRepaired({ store }: TrunkRepo, { number, hash }: Rollback): Promise<boolean> {
  const [stored, baseline] = await Promise.all([readEntryHash(store, number), readBaseline(store, trunkMachine)]);
  return stored === hash || (baseline?.rebuiltAt ?? -1) > number;
}

/** Where rescued work goes when its own ref has moved on without it. It is never a tag, which could start a release. */
export function rescueRef({ ref, id }: SeenRef): string {
  const name = ref.startsWith(BRANCHES) ? `heads/rescued/${shortName(ref)}` : `rescued/${ref.slice("refs/".length)}`;
  return `refs/${name}-${id.slice(0, 8)}`;
}

/** The updates that have not been searched yet, by ref, newest first. */
async function searchUpdates(
  { journal }: TrunkRepo,
  { number, searched }: Rollback,
): Promise<Map<string, RefUpdate[]>> {
  const first = searched === null ? Math.min(number, journal.head.number) - SEARCHED_ENTRIES : searched + 1;
  const updates = new Map<string, RefUpdate[]>();
  await unlessUnreadable(async () => {
    for await (const { transactions } of journal.entries(Math.max(first, 0))) {
      for (const update of refUpdatesIn(transactions)) {
        updates.set(update.ref, [update, ...(updates.get(update.ref) ?? [])]);
      }
    }
  });
  return updates;
}

async function isBack(
  trunk: TrunkRepo,
  { ref, id }: SeenRef,
  updates: ReadonlyMap<string, RefUpdate[]>,
  { searched }: Rollback,
): Promise<boolean> {
  const { refs } = trunk.state;
  const current = refs.get(ref)?.id ?? null;
  const own = updates.get(ref) ?? [];
  if (current === id) return true;
  // Someone moved the ref on from that value. If the journal does not end at its present value, a repair set it back.
  if (own.some(({ old }) => old === id) && own[0]?.new === current) return true;

  const successors = [
    current ?? own.find((update) => update.new !== null)?.new,
    ...[...refs].flatMap(([name, value]) =>
      RESCUED.test(name) && name.includes(`/${shortName(ref).replace(/^refs\//, "")}`) ? value.id : [],
    ),
  ].filter((value) => typeof value === "string");
  // Once the user has been told, they may push it under any name.
  const wasPushed = searched !== null && [...updates.values()].some(([newest]) => newest?.new === id);
  const found = await unlessUnreadable(async () => {
    const reader = trunk.reader();
    if (!(await reader.has([id])).has(id)) return false;
    if (wasPushed || successors.includes(id)) return true;
    for (const successor of ref.startsWith(BRANCHES) ? successors : []) {
      if (await isAncestor(reader, id, successor)) return true;
    }
    return false;
  });
  return found === true;
}

/** Damage must not hide a rollback. Whatever cannot be shown to be back counts as lost. */
function unlessUnreadable<Result>(work: () => Promise<Result>): Promise<Result | undefined> {
  return work().catch((error: unknown) => (hasCode(error, "damaged", "not_found") ? undefined : Promise.reject(error)));
}

function wentBack({ name, storage }: TrunkRepo): string {
  return `repo "${name}" in ${storage.label} went back to an older state, as after a restore or a repair.`;
}

function describeLoss(trunk: TrunkRepo, refs: readonly SeenRef[]): string {
  const more = refs.length - LISTED_REFS;
  return [
    `${wentBack(trunk)} It has lost work that this machine had seen:`,
    ...refs.slice(0, LISTED_REFS).map(({ ref, id }) => `  ${id} ${ref}`),
    ...(more > 0 ? [`  and ${more} more`] : []),
    "To push it back, run this in a clone that has it: trunks check --repair",
    "Or push each one yourself: git push origin <id>:<ref>",
    "To give it up instead: trunks check --accept-rollback",
  ].join("\n");
}
