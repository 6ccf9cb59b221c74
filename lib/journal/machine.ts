import type { GenericSchema } from "valibot";
import { TrunksError } from "../errors.ts";

/** Where a transaction is in the journal: its entry's number and time, and its index in that entry. */
export interface TransactionPosition {
  number: number;
  index: number;
  /** By the writer's clock, in milliseconds. */
  time: number;
}

/** The state machine that gives one kind of journal its meaning. All of its functions are pure. */
export interface Machine<State, Transaction> {
  /** Written into every entry, so that one kind of journal is never read as another. */
  kind: string;
  /** The state before entry 0. */
  initial: State;
  transaction: GenericSchema<unknown, Transaction>;
  /** The state after a transaction. Leaves `state` as it is, and throws if the transaction does not fit it. */
  apply(state: State, transaction: Transaction, position: TransactionPosition): State;
  /** The state as JSON, for a snapshot. */
  save(state: State): unknown;
  /** Throws unless `saved` came from `save`. */
  load(saved: unknown): State;
}

/** The state after the entry with this number and hash. Before entry 0 they are -1 and `null`. */
export interface JournalHead<State> {
  number: number;
  hash: string | null;
  state: State;
}

export function emptyHead<State>({ initial }: { initial: State }): JournalHead<State> {
  return { number: -1, hash: null, state: initial };
}

/** Throws `conflict` unless a precondition of a transaction holds. */
/** For `apply`: refuses a transaction that does not fit the state. */
export function expect(fits: unknown, otherwise: string): asserts fits {
  if (!fits) throw new TrunksError("conflict", otherwise);
}
