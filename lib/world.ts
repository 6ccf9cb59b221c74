import { randomBytes } from "node:crypto";
import { setTimeout } from "node:timers/promises";

/** The clock and randomness. Code that coordinates machines uses only these, so that a simulation can replay it. */
export interface World {
  /** The wall clock, in milliseconds. Clocks disagree, so nothing that keeps data safe may rest on it. */
  now(): number;
  /** Milliseconds on a clock that never steps. */
  elapsed(): number;
  /** Ends early, without throwing, when the signal fires. */
  sleep(milliseconds: number, signal?: AbortSignal): Promise<void>;
  /** From 0 up to 1. */
  random(): number;
  /** 32 hex digits that have never been used. */
  id(): string;
}

export const realWorld: World = {
  now: () => Date.now(),
  elapsed: () => Number(process.hrtime.bigint()) / 1e6,
  sleep: (milliseconds, signal) => setTimeout(milliseconds, undefined, { signal }).catch(() => {}),
  random: () => Math.random(),
  id: () => randomBytes(16).toString("hex"),
};
