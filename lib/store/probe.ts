import { randomUUID } from "node:crypto";
import { hasCode, TrunksError } from "../errors.ts";
import { exists, readText, writeText } from "./operations.ts";
import type { Store } from "./store.ts";

const RACERS = 8;

/** What a store does with "create this key unless it exists". */
export type CreateSupport = "atomic" | "ignored" | "rejected";

export interface ProbeReport {
  create: CreateSupport;
  /** How long one request of each kind took, once connected. */
  milliseconds: Record<"write" | "read" | "list" | "delete", number>;
}

/** Tries every operation under `.probe/` and cleans up. Throws unless the store is good enough to be a mirror. */
export async function probe(store: Store): Promise<ProbeReport> {
  const folder = `.probe/${randomUUID()}/`;
  const key = `${folder}value`;
  const value = randomUUID();
  const milliseconds = { write: 0, read: 0, list: 0, delete: 0 };
  const timed = async <Result>(name: keyof typeof milliseconds, work: () => Promise<Result>): Promise<Result> => {
    const started = performance.now();
    const result = await work();
    milliseconds[name] = Math.round((performance.now() - started) * 10) / 10;
    return result;
  };
  const expect = (holds: boolean, fault: string): void => {
    if (!holds) throw new TrunksError("unsupported", `${store.url} cannot hold repos: ${fault}.`);
  };

  expect(!(await exists(store, key)), "it gives a value for a key that was never written");
  await timed("write", () => writeText(store, key, value)).catch((error: unknown) => {
    if (hasCode(error, "denied")) error.data.isReadable = true;
    throw error;
  });
  try {
    expect((await timed("read", () => readText(store, key))) === value, "what was just written could not be read back");
    expect((await readText(store, key, { range: { start: 3, end: 9 } })) === value.slice(3, 9), "it ignores ranges");
    const { keys } = await timed("list", () => store.list(folder));
    expect(keys.length === 1 && keys[0]?.key === key, "what was just written is not listed");
    const create = await raceCreates(store);
    await timed("delete", () => store.delete(key));
    return { create, milliseconds };
  } catch (error) {
    if (!hasCode(error, "unavailable")) await store.delete(key).catch(() => {});
    throw error;
  }
}

/** Throws, with the user's choices, unless the store is safe as a primary. Works under `.probe/`. */
export async function requireAtomicCreate(store: Store): Promise<void> {
  const support = await raceCreates(store);
  if (support !== "atomic") throw notAtomicError(store.url, support);
}

export function notAtomicError(url: string, support: Exclude<CreateSupport, "atomic">): TrunksError {
  const verb = support === "ignored" ? "ignores" : "rejects";
  return new TrunksError(
    "unsupported",
    `${url} ${verb} create-if-absent, so as a primary it would lose pushes that race. Your choices:\n` +
      "  - use it as a mirror of another storage: trunks storage add NAME --url URL --mirror\n" +
      "  - if only one machine ever writes at a time: trunks storage add NAME --url URL --single-writer",
  );
}

async function raceCreates(store: Store): Promise<CreateSupport> {
  const key = `.probe/${randomUUID()}`;
  const values = Array.from({ length: RACERS }, (_, racer) => `racer ${racer}`);
  let isReachable = true;
  try {
    const results = await Promise.allSettled(values.map((value) => store.create(key, Buffer.from(value))));
    const winners = values.filter((_, racer) => {
      const result = results[racer];
      if (result?.status === "rejected") throw result.reason;
      return result?.value;
    });
    // It is fine if nobody won, since the winner's reply may have been lost.
    const stored = (await readText(store, key)) ?? "";
    return winners.length <= 1 && values.includes(stored) && stored === (winners[0] ?? stored) ? "atomic" : "ignored";
  } catch (error) {
    if (hasCode(error, "unsupported")) return "rejected";
    isReachable = !hasCode(error, "unavailable");
    throw error;
  } finally {
    // Pushing needs no permission to delete, so neither does this.
    if (isReachable) await store.delete(key).catch(() => {});
  }
}
