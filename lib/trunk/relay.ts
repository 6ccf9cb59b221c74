import { TrunksError } from "../errors.ts";
import { parseEntry } from "../journal/entry.ts";
import { isAncestor } from "../objects/history.ts";
import { ObjectReader } from "../objects/reader.ts";
import { readSegment } from "../objects/segment-bytes.ts";
import { isTipPackId } from "../objects/tip-pack.ts";
import { drain } from "../store/body.ts";
import { trunkMachine } from "./machine.ts";
import { refusalsOf, throwIfRefused } from "./refusals.ts";
import type { TrunkState } from "./state.ts";
import type { Push } from "./transaction.ts";
import type { TrunkRepo } from "./trunk.ts";
import { mergeIfDue } from "./upkeep/merge.ts";
import { Writer } from "./writer.ts";

/**
 * Commits journal entry `number`, which a job built after uploading its segments to the primary. The runner accepts
 * only pushes that the repo's rules allow, and then does what the job cannot: it updates mirrors, leaves hints and
 * merges segments. Returns false if the number is taken, as `Store.create` does.
 */
export async function relayEntry(trunk: TrunkRepo, number: number, bytes: Buffer): Promise<boolean> {
  const entry = parseEntry(trunkMachine, bytes, { url: trunk.store.url, number });
  await trunk.require();
  const writer = await Writer.open(trunk);
  const { head } = trunk.journal;
  if (number <= head.number) return false;
  if (number !== head.number + 1 || entry.parent !== head.hash) {
    throw new TrunksError("conflict", `entry ${number} does not follow the journal of repo "${trunk.name}".`);
  }

  let { state } = head;
  for (const [index, transaction] of entry.transactions.entries()) {
    const after = trunkMachine.apply(state, transaction, { number, index, time: entry.time });
    const setsFirstDefault =
      transaction.type === "configure" && !state.defaultBranch && transaction.retentionDays === undefined;
    if (transaction.type === "push") await validatePush(trunk, transaction, state, after);
    else if (!setsFirstDefault) {
      throw new TrunksError("denied", "a job may push to its repo, but not change its settings.");
    }
    state = after;
  }
  if (!(await writer.adopt(entry))) return false;
  await mergeIfDue(writer, state, state.segments.slice(head.state.segments.length));
  return true;
}

async function validatePush(
  trunk: TrunkRepo,
  { updates, segments }: Push,
  before: TrunkState,
  after: TrunkState,
): Promise<void> {
  for (const segment of segments) {
    // Upkeep overwrites the tip pack, so its key must never become a live segment.
    if (isTipPackId(segment.id)) throw new TrunksError("invalid", `the segment name ${segment.id} is reserved.`);
    if (before.retired.has(segment.id) || before.segments.some(({ id }) => id === segment.id)) {
      throw new TrunksError("invalid", `the segment name ${segment.id} has been used before.`);
    }
    await drain(readSegment(trunk.store, segment));
  }
  const reader = new ObjectReader({ ...trunk.source(after), reload: undefined });
  const requests = [];
  for (const update of updates) {
    if (update.new !== null) await reader.size(update.new);
    const guarded = before.protectedRefs.includes(update.ref);
    const forced =
      guarded && update.old && update.new ? !(await isAncestor(reader, update.old, update.new)) : update.forced;
    requests.push({ ...update, forced, force: true });
  }
  throwIfRefused(refusalsOf(before, requests, true));
}
