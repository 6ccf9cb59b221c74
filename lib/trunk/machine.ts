import type { Machine, TransactionPosition } from "../journal/machine.ts";
import { expect } from "../journal/machine.ts";
import { isHidden } from "../objects/repo-view.ts";
import type { Segment } from "../objects/segment.ts";
import { ABSENT, loadState, saveState, type TrunkState, withPrimary } from "./state.ts";
import { type Push, type Transaction, trunkTransactionSchema } from "./transaction.ts";

export const trunkMachine: Machine<TrunkState, Transaction> = {
  kind: "trunk",
  initial: ABSENT,
  transaction: trunkTransactionSchema,
  apply,
  save: saveState,
  load: loadState,
};

/** Enforces the invariants of the stored data. What users may push is decided earlier, in `refusals.ts`. */
function apply(state: TrunkState, transaction: Transaction, { time }: TransactionPosition): TrunkState {
  if (transaction.type === "create") {
    expect(state.status === "absent", "the repo exists already");
    return { ...state, status: "live", id: transaction.id, objectFormat: transaction.objectFormat, createdAt: time };
  }
  expect(state.status === "live" || state.status === "trashed", "the repo was deleted");
  if ("epoch" in transaction) expect(transaction.epoch === state.epoch, "garbage was collected meanwhile");

  switch (transaction.type) {
    case "push":
      return applyPush(state, transaction, time);
    case "configure": {
      const { defaultBranch = state.defaultBranch, retentionDays = state.retentionDays } = transaction;
      return { ...state, defaultBranch, retentionDays };
    }
    case "protect": {
      const others = state.protectedRefs.filter((ref) => ref !== transaction.ref);
      return { ...state, protectedRefs: transaction.protected ? [...others, transaction.ref] : others };
    }
    case "merge":
      return replaceSegments(state, transaction.dropped, [transaction.segment], time);
    case "hold":
      return { ...state, hold: { time, segments: state.segments.map(({ id }) => id) } };
    case "collect": {
      const swapped = replaceSegments(state, transaction.dropped, transaction.segments, time);
      expect(!swapped.segments.some(({ id }) => transaction.orphans.includes(id)), "an orphan is live");
      const retired = new Map(swapped.retired);
      for (const id of transaction.orphans) retired.set(id, time);
      return {
        ...swapped,
        retired,
        large: without(state.large, transaction.droppedLarge),
        epoch: state.epoch + 1,
        hold: null,
      };
    }
    case "forget":
      return { ...state, retired: without(state.retired, transaction.segments) };
    case "add-mirror": {
      const { name, copy } = transaction.mirror;
      expect(copy !== state.primary, "the primary cannot be its own mirror");
      const others = state.mirrors.filter((mirror) => mirror.name !== name && mirror.copy !== copy);
      const removedMirrors = state.removedMirrors.filter((removed) => removed !== name);
      return { ...state, mirrors: [...others, transaction.mirror], removedMirrors };
    }
    case "remove-mirror": {
      const mirrors = state.mirrors.filter(({ name }) => name !== transaction.name);
      return { ...state, mirrors, removedMirrors: [...new Set([...state.removedMirrors, transaction.name])] };
    }
    case "promote": {
      const others = state.mirrors.filter(({ copy }) => copy !== transaction.copy);
      return {
        ...withPrimary(state, transaction.copy),
        mirrors: transaction.former ? [...others, transaction.former] : others,
      };
    }
    case "delete":
      return { ...state, status: "deleted" };
  }
}

function applyPush(state: TrunkState, push: Push, time: number): TrunkState {
  const refs = new Map(state.refs);
  for (const { ref, old, new: id, peeled } of push.updates) {
    expect((refs.get(ref)?.id ?? null) === old, `${ref} has moved`);
    if (id === null) refs.delete(ref);
    else refs.set(ref, peeled ? { id, peeled } : { id });
  }
  const large = new Map(state.large);
  for (const blob of push.large) if (!large.has(blob.id)) large.set(blob.id, blob);
  const changes = push.updates.filter(({ ref }) => !isHidden(ref)).length;
  const segments = [...state.segments, ...push.segments];
  return {
    ...state,
    refs,
    large,
    segments,
    pushedAt: changes > 0 ? time : state.pushedAt,
    refChanges: state.refChanges + changes,
  };
}

/** Retires `dropped`, and puts `added` where the first of them stood. */
function replaceSegments(
  state: TrunkState,
  dropped: readonly string[],
  added: readonly Segment[],
  time: number,
): TrunkState {
  const ids = new Set(dropped);
  const kept = state.segments.filter(({ id }) => !ids.has(id));
  expect(kept.length === state.segments.length - ids.size, "a segment was dropped meanwhile");
  const first = state.segments.findIndex(({ id }) => ids.has(id));
  const retired = new Map(state.retired);
  for (const id of ids) retired.set(id, time);
  return { ...state, segments: kept.toSpliced(Math.max(first, 0), 0, ...added), retired };
}

function without<Value>(map: ReadonlyMap<string, Value>, keys: readonly string[]): Map<string, Value> {
  const rest = new Map(map);
  for (const key of keys) rest.delete(key);
  return rest;
}
