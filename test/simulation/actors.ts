import assert from "node:assert/strict";
import { hasCode } from "../../lib/errors.ts";
import { missingSegmentId } from "../../lib/objects/source.ts";
import { collect } from "../../lib/store/body.ts";
import { syncMirrors } from "../../lib/trunk/mirrors/sync.ts";
import { push } from "../../lib/trunk/push.ts";
import type { TrunkRepo } from "../../lib/trunk/trunk.ts";
import { collectGarbage } from "../../lib/trunk/upkeep/collect.ts";
import { joinWithoutGit, merge } from "../../lib/trunk/upkeep/merge.ts";
import { mergeable } from "../../lib/trunk/upkeep/merge-plan.ts";
import { Writer } from "../../lib/trunk/writer.ts";
import type { Client, Site } from "./client.ts";
import type { History } from "./history.ts";
import type { Witness } from "./witness.ts";

export interface PushRecord {
  tag: string;
  /** `unknown` until it returns, and for good if its client dies. */
  outcome: "unknown" | "acknowledged" | "refused" | "failed";
  /** The last entry when it began. */
  after: number;
}

export interface Stage extends Site {
  history: History;
  witness: Witness;
  mirrorWitness: Witness | undefined;
  pushes: PushRecord[];
}

export type Actor = (stage: Stage, trunk: TrunkRepo, client: Client) => Promise<void>;

const BRANCHES = ["refs/heads/main", "refs/heads/a", "refs/heads/b"];

/** Moves one or two branches: forward, back to any commit that was ever made, onto one, or away. */
export const pusher: Actor = async (stage, trunk) => {
  const { timeline, history, witness, mirrorWitness, pushes } = stage;
  const record: PushRecord = { tag: `push ${pushes.length}`, outcome: "unknown", after: witness.last };
  pushes.push(record);
  try {
    const { refs } = await trunk.refresh();
    const updates = [...new Set([timeline.pick(BRANCHES), timeline.pick(BRANCHES)])].map((ref) => {
      const old = refs.get(ref)?.id ?? null;
      const any = timeline.pick(history.commits);
      const commit = (parent?: string) => history.commit(parent, timeline.pick(["", "", "xy", "yz", "zx"]));
      const id = timeline.pick([() => commit(old ?? any), () => commit(any), () => commit(), () => any, () => null])();
      const isUseless = id === undefined || id === old || (id === null && ref === trunk.state.defaultBranch);
      return { ref, old, new: isUseless ? commit(old ?? undefined) : id, force: true };
    });
    const request = {
      updates,
      pusher: { name: "T", email: "" },
      options: [record.tag],
      atomic: true,
      objectFormat: "sha1" as const,
    };
    const { refusals } = await push(trunk, { ...request, uploadObjects: history.supply(trunk) });
    record.outcome = refusals.size > 0 ? "refused" : "acknowledged";

    if (record.outcome === "acknowledged") {
      for (const copy of [witness, mirrorWitness]) {
        if (copy) assert.equal(landings(copy, record).length, 1, "an acknowledged push is not in every copy");
      }
    } else if (![...refusals.values()].some(({ reason }) => reason === "default-branch")) {
      const differs = (number: number) =>
        updates.some(({ ref, old }) => (witness.refsAt(number).get(ref) ?? null) !== old);
      assert(since(witness, record.after).some(differs), "a push was refused though its refs never moved");
    }
  } catch (error) {
    if (hasCode(error, "unavailable", "rejected", "conflict")) record.outcome = "failed";
    throw error;
  }
};

/** Sees the refs as they were at some moment of its read, and can read all that they lead to. */
export const reader: Actor = async ({ history, witness }, trunk) => {
  const began = witness.last;
  const { refs } = await trunk.refresh();
  const { number } = trunk.journal.head;
  assert(number >= began, "a read missed an entry that was there before it began");
  assert.deepEqual(new Map([...refs].map(([name, { id }]) => [name, id])), witness.refsAt(number));

  const objects = trunk.reader();
  for (const id of history.closure([...refs.values()].map(({ id }) => id))) {
    try {
      const body = history.large.has(id) ? await collect(objects.stream(id)) : (await objects.read(id)).body;
      assert(history.objects.get(id)?.body.equals(body), "a read gave wrong content");
    } catch (error) {
      // With no retention, what the refs have left may go at once.
      const wasLeft = since(witness, number).some((later) => !history.closure(witness.refsAt(later).values()).has(id));
      if (!wasLeft || !hasCode(error, "not_found", "damaged")) throw error;
      return;
    }
  }
};

export const merger: Actor = async ({ timeline }, trunk) => {
  await timeline.sleep(500);
  if ((await trunk.refresh()).status !== "live") return;
  const writer = await Writer.open(trunk);
  // Half of the time it ignores a collection's hold, as it would with a wrong clock.
  const state = timeline.chance(0.5) ? trunk.state : { ...trunk.state, hold: null };
  const inputs = mergeable(state, timeline.pick(["objects", "objects", "chunks"]), trunk.storage.world.now());
  if (inputs.length < 2) return;
  await merge(writer, trunk.state, inputs, joinWithoutGit).catch(
    (error) => missingSegmentId(error) ?? Promise.reject(error),
  );
};

export const collector: Actor = async ({ history, count }, trunk) => {
  if ((await trunk.refresh()).status !== "live") return;
  let starts = 0;
  const repack: typeof history.repack = (...args) => {
    if (starts++ > 0) count("collections started again");
    return history.repack(...args);
  };
  await collectGarbage(trunk, { repack, retentionDays: 0, graceMs: 0 });
};

export const leveller: Actor = async (_, trunk) => {
  if ((await trunk.refresh()).status === "live") await syncMirrors(trunk);
};

/** The numbers of the entries that hold a push. */
export function landings({ entries }: Witness, { tag }: PushRecord) {
  return entries.flatMap(({ transactions }, number) =>
    transactions.filter(({ options }) => options?.[0] === tag).map(() => number),
  );
}

function since({ last }: Witness, first: number) {
  return Array.from({ length: last - first + 1 }, (_, index) => first + index);
}
