import { expect, test } from "vitest";
import { TrunksError } from "../../../lib/errors.ts";
import { PART_BYTES, sendParts, upload } from "../../../lib/store/backends/parts.ts";
import { DEFAULT_STORE_RETRIES, retrier } from "../../../lib/store/backends/retry.ts";
import { realWorld } from "../../../lib/world.ts";

/** Runs an operation that takes `milliseconds` to fail each time, on a clock of its own. */
async function giveUp(milliseconds: number, { code = "unavailable" as const, depth = 1 } = {}) {
  let clock = 0;
  let attempts = 0;
  const sleep = async (pause: number) => {
    clock += pause;
  };
  const retry = retrier(DEFAULT_STORE_RETRIES, { ...realWorld, elapsed: () => clock, random: () => 1, sleep });
  const fail = async () => {
    attempts++;
    clock += milliseconds;
    throw new TrunksError(code, "no");
  };
  await expect(retry(depth === 1 ? fail : () => retry(fail))).rejects.toMatchObject({ code });
  return { clock, attempts };
}

test.each([0, 500, 3000, 5000, 8800, 10_000])("gives up within 30 s when each attempt takes %i ms", async (time) => {
  const { clock, attempts } = await giveUp(time);
  expect(clock).toBeLessThan(30_000);
  expect(attempts).toBeGreaterThan(1);
});

test("waits long enough for a store that takes one write a second", async () => {
  expect((await giveUp(0)).clock).toBeGreaterThan(5000);
});

test("a step that was retried is not retried again as part of the whole", async () => {
  expect(await giveUp(0, { depth: 2 })).toEqual(await giveUp(0));
});

test("what cannot pass fails at once", async () => {
  expect(await giveUp(0, { code: "denied" as never })).toEqual({ clock: 0, attempts: 1 });
});

test("an upload reads only a few parts ahead of the server", async () => {
  const part = Buffer.alloc(PART_BYTES / 1024);
  let [read, stored, lead] = [0, 0, 0];
  async function* body() {
    for (; read < 100; read++) yield part;
  }
  const send = async () => {
    await new Promise(setImmediate);
    lead = Math.max(lead, read - stored++);
  };
  await upload(body, { whole: async () => [], inParts: (parts) => sendParts(parts, send) }, part.length);
  expect(stored).toBe(100);
  expect(lead).toBeLessThanOrEqual(5);
});
