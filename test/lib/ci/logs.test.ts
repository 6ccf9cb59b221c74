import { randomBytes } from "node:crypto";
import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { expect, test } from "vitest";
import { formatLine, INCOMPLETE_LOG, logFolder, parseChunk, readPacked } from "../../../lib/ci/logs/format.ts";
import { readLog, readSummaries } from "../../../lib/ci/logs/read.ts";
import { LogWriter } from "../../../lib/ci/logs/writer.ts";
import { TrunksError } from "../../../lib/errors.ts";
import { memoryStore } from "../../../lib/store/memory.ts";
import { realWorld } from "../../../lib/world.ts";
import type { Execute } from "../../../runner/schedule/contract.ts";
import { type Fleet, inFleet, job, SECOND, workflow } from "../../runner/schedule/fleet.ts";

const SUCCESS = { conclusion: "success", outputs: {} } as const;
const FULL = new TrunksError("storage_failed", "the disk is full");

test("any lines come back from a chunk, and anything else is refused or read exactly", () => {
  const text = fc.string({ unit: "binary" }).map((some) => some.replaceAll("\n", ""));
  const lines = fc.array(fc.record({ step: fc.nat(999), time: fc.nat(), text }));
  fc.assert(fc.property(lines, (some) => void expect(parseChunk(some.map(formatLine).join(""))).toEqual(some)));
  fc.assert(
    fc.property(fc.string({ unit: fc.constantFrom("1", " ", "\n", "x") }), (noise) => {
      expect(parseChunk(noise)?.map(formatLine).join("") ?? noise).toBe(noise);
    }),
  );
});

test(
  "a log is followed while it grows, and read in bounded parts from an offset",
  inFleet(async (fleet) => {
    const wide = "x".repeat(100_000);
    const execute: Execute = async ({ reporter }) => {
      await reporter.log(1, ["first", "two\nlines"]);
      reporter.summary(1, "# Done");
      reporter.annotation({ step: 1, level: "warning", message: "look" });
      await fleet.pass(5 * SECOND);
      for (let count = 0; count < 120; count++) await reporter.log(2, [wide]);
      return SUCCESS;
    };
    await fleet.push(workflow({ a: job() }));
    fleet.start({ execute });
    await fleet.pass(3 * SECOND);
    const ci = await fleet.ci();
    const early = await readLog(ci, "1", { job: "a" });
    expect(early).toMatchObject({
      lines: [{ step: 1, text: "first" }, { text: "two" }, { text: "lines" }],
      more: false,
      done: false,
    });
    expect((await fleet.run()).jobs).toMatchObject([{ status: "in_progress", annotations: [{ message: "look" }] }]);
    expect(await fleet.log("1", { follow: true })).toHaveLength(123);

    const middle = await readLog(ci, "1", { job: "a", offset: early.offset });
    const last = await readLog(ci, "1", { job: "a", offset: middle.offset });
    expect([middle, last].map(({ lines, more, done }) => [lines.length, more, done])).toEqual([
      [88, true, false],
      [32, false, true],
    ]);
    expect(await readSummaries(ci, "1")).toEqual([{ job: "a", step: 1, markdown: "# Done" }]);
    await expect(readLog(ci, "1", { job: "b" })).rejects.toThrow('has no job "b". It has: a.');

    const [chunk] = await fleet.keys("app.ci/logs/");
    for (const bytes of [Buffer.from("noise"), gzipSync("no line"), gzipSync(Buffer.alloc(40 * 1024 * 1024))]) {
      await fleet.storage.reposStore.write(chunk, bytes);
      await expect(fleet.log()).rejects.toMatchObject({ code: "damaged" });
    }
  }),
);

test("a job waits for a slow storage, and goes on if that refuses its log", async () => {
  let refuse = (_error: unknown) => {};
  let write = () => new Promise<void>((_, reject) => (refuse = reject));
  const store = { ...memoryStore(), write: () => write() };
  const world = { ...realWorld, sleep: () => realWorld.sleep(1) };
  const failures: unknown[] = [];
  const log = new LogWriter(store, logFolder(1, "a"), { world, onFailure: (error) => failures.push(error) });
  const waits = [1, 2, 3, 4].map(() => log.log(1, ["x".repeat(1024 * 1024)]));
  expect(waits.map(Boolean)).toEqual([false, false, false, true]);
  write = () => Promise.reject(FULL);
  refuse(FULL);
  await waits[3];
  await log.close();
  expect(failures).toEqual([FULL]);
});

/** Runs a job that logs a line every two seconds, while the storage refuses the writes that `refuses` picks. */
async function logWhileRefused(
  fleet: Fleet,
  refuses: (key: string, seconds: number) => boolean,
  between = () => [] as string[],
) {
  const { write } = fleet.root;
  fleet.root.write = (key, body) =>
    refuses(key, fleet.timeline.now / SECOND) ? Promise.reject(FULL) : write.call(fleet.root, key, body);
  const execute: Execute = async ({ reporter }) => {
    for (const line of ["one", "two", "three", "four"]) {
      await reporter.log(1, [line]);
      if (line === "two") for (const more of between()) await reporter.log(1, [more]);
      await fleet.pass(2 * SECOND);
    }
    return SUCCESS;
  };
  await fleet.push(workflow({ a: job() }));
  await fleet.once({ execute, lease: 60 * SECOND });
  const [{ annotations }] = (await fleet.run()).jobs;
  return { lines: await fleet.log(), warnings: annotations.map(({ message }) => message) };
}

test.each([
  ["its log for a while", (key: string, seconds: number) => key.includes("/logs/") && seconds > 2 && seconds < 6],
  ["everything until long after the job's end", (_: string, seconds: number) => seconds > 2 && seconds < 30],
  ["every report of progress", (key: string) => key.endsWith("/progress")],
])("a log is stored whole after the storage refused %s", (_, refuses) =>
  inFleet(async (fleet) => {
    expect(await logWhileRefused(fleet, refuses)).toEqual({ lines: ["one", "two", "three", "four"], warnings: [] });
  })(),
);

test.each([
  ["all later keys", (key: string, seconds: number) => key.includes("/logs/") && seconds > 2],
  ["one chunk", (key: string) => /\/logs\/.*\/1$/.test(key)],
])("a log says that it is incomplete if the storage never takes %s", (_, refuses) =>
  inFleet(async (fleet) => {
    const expected = { lines: ["one", `##[warning]${INCOMPLETE_LOG}`], warnings: [INCOMPLETE_LOG] };
    expect(await logWhileRefused(fleet, refuses)).toEqual(expected);
    expect(await fleet.states()).toEqual(["success"]);
  })(),
);

test("lines that there is no room to keep are counted where they are missing", async () => {
  const store = memoryStore();
  let isFull = true;
  const write = (key: string, body: Uint8Array) => (isFull ? Promise.reject(FULL) : store.write(key, body));
  const world = { ...realWorld, sleep: () => realWorld.sleep(1) };
  let hasLost = false;
  const log = new LogWriter({ ...store, write }, "", { world, onFailure: () => (hasLost = true) });
  const noise = randomBytes(1024 * 1024).toString("base64");
  let chunks = 0;
  for (; !hasLost; chunks++) await log.log(1, [noise]);
  await log.log(1, ["also lost"]);
  isFull = false;
  await log.close();
  const last = await readPacked(store, String(chunks - 1), parseChunk);
  expect(last).toMatchObject([{ text: "##[warning]The log is incomplete: 2 lines could not be stored here." }]);
});
