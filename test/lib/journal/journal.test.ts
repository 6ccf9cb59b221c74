import { gzipSync } from "node:zlib";
import fc from "fast-check";
import * as v from "valibot";
import { describe, expect, test } from "vitest";
import { TrunksError } from "../../../lib/errors.ts";
import { entryKey, entryNumber, parseEntry } from "../../../lib/journal/entry.ts";
import { Journal } from "../../../lib/journal/journal.ts";
import { sealJson } from "../../../lib/journal/seal.ts";
import { memoryStore } from "../../../lib/store/memory.ts";
import { deleteAll, readBytes } from "../../../lib/store/operations.ts";

/** A list of words, none twice. */
const words = {
  kind: "words",
  initial: [],
  transaction: v.string(),
  apply(state, word) {
    if (state.includes(word)) throw new TrunksError("conflict", `${word} is taken`);
    return [...state, word];
  },
  save: (state) => state,
  load: (saved) => v.parse(v.array(v.string()), saved),
};

async function filled(count, store = memoryStore(), prefix = "w") {
  const journal = new Journal(store, words);
  for (let index = 0; index < count; index++) await journal.append(() => [`${prefix}${index}`]);
  return { store, journal };
}

function counting(store) {
  const counted = { ...store, reads: 0 };
  counted.read = (key, options) => {
    counted.reads++;
    return store.read(key, options);
  };
  return counted;
}

describe("appending", () => {
  test("racing writers all land, each once", async () => {
    const store = memoryStore();
    const names = Array.from({ length: 12 }, (_, index) => `w${index}`);
    await Promise.all(names.map((name) => new Journal(store, words).append(() => [name])));
    expect((await new Journal(store, words).refresh()).toSorted()).toEqual(names.toSorted());
  });

  test("a loser fails only if its own precondition no longer holds", async () => {
    const store = memoryStore();
    const outcomes = await Promise.allSettled([1, 2, 3].map(() => new Journal(store, words).append(() => ["same"])));
    expect(outcomes.map(({ status }) => status).sort()).toEqual(["fulfilled", "rejected", "rejected"]);
  });

  test("proposals that wait together share an entry, and one refusal spares the others", async () => {
    const { journal } = await filled(0);
    const [, b, again, c] = await Promise.allSettled(["a", "b", "b", "c"].map((word) => journal.append(() => [word])));
    expect(again.reason.message).toBe("b is taken");
    expect(c.value.entry).toBe(b.value.entry);
    expect([b.value.index, c.value.index, b.value.state]).toEqual([0, 1, ["a", "b"]]);
  });

  test("an entry that readers could not parse is never written", async () => {
    const { journal, store } = await filled(1);
    await expect(journal.append(() => [7])).rejects.toThrow(TrunksError);
    expect(await new Journal(store, words).refresh()).toEqual(["w0"]);
  });

  test.each([
    ["a refusal after a retry", () => false],
    ["a timeout", () => Promise.reject(new TrunksError("unavailable", "timed out"))],
  ])("%s is settled by reading the entry", async (_, reply) => {
    const store = memoryStore();
    const lossy = { ...store, create: (key, body) => store.create(key, body).then(reply) };
    await new Journal(lossy, words).append(() => ["once"]);
    expect(await new Journal(store, words).refresh()).toEqual(["once"]);
  });

  test.each([
    ["unavailable", false, "outcome_unknown"],
    ["denied", false, "denied"],
    ["storage_failed", true, "outcome_unknown"],
  ])("a write that ends in %s is never acknowledged", async (code, lands, expected) => {
    const store = memoryStore();
    const create = async (key, body) => {
      if (lands) await store.create(key, body);
      throw new TrunksError(code, "no");
    };
    await expect(new Journal({ ...store, create }, words).append(() => ["a"])).rejects.toMatchObject({
      code: expected,
    });
  });
});

describe("reading", () => {
  test("costs the same however long the journal is, and three requests when nothing is new", async () => {
    const store = counting((await filled(203)).store);
    store.reads = 0;
    const reader = new Journal(store, words);
    expect(await reader.refresh()).toHaveLength(203);
    expect(store.reads).toBeLessThanOrEqual(14);
    store.reads = 0;
    await reader.refresh();
    expect(store.reads).toBe(3);
  });

  test("a remembered head is not trusted in a journal that was deleted and made again", async () => {
    const { store, journal } = await filled(5);
    await deleteAll(store, "");
    await filled(2, store, "new");
    await new Journal(store, words, { remembered: journal.head }).append(() => ["mine"], { refresh: false });
    await journal.append(() => ["live"]);
    expect(await new Journal(store, words).refresh()).toEqual(["new0", "new1", "mine", "live"]);
  });

  test("a stale, foreign or damaged snapshot costs nothing but time", async () => {
    const { store } = await filled(20);
    const good = await readBytes(store, "snapshot");
    const foreign = await readBytes((await filled(40, memoryStore(), "x")).store, "snapshot");
    const lying = gzipSync(
      sealJson({ format: 1, journal: "words", number: 16, hash: "0".repeat(64), state: [] }).bytes,
    );
    const damaged = fc
      .tuple(fc.nat(good.length - 1), fc.boolean())
      .map(([at, cut]) => (cut ? good.subarray(0, at) : good.with(at, ~good[at])));
    await fc.assert(
      fc.asyncProperty(fc.oneof(fc.constantFrom(foreign, lying), damaged, fc.uint8Array()), async (bytes) => {
        await store.write("snapshot", bytes);
        expect(await new Journal(store, words).refresh()).toHaveLength(20);
      }),
    );
  });

  test.each([0, 1, 2, 3, 4, 5])("a gap at %i is damage, not the end", async (number) => {
    const { store } = await filled(7);
    await store.delete(entryKey(number));
    await expect(new Journal(store, words).refresh()).rejects.toThrow(new RegExp(`entry ${number} .* is missing`));
  });

  test("a writer whose next entry is lost does not take its number", async () => {
    const { store, journal } = await filled(3);
    await filled(9, store, "later");
    await store.delete(entryKey(3));
    await expect(journal.append(() => ["mine"])).rejects.toThrow(/entry 3 .* is missing/);
    expect(await readBytes(store, entryKey(3))).toBeUndefined();
  });

  test.each([
    ["looks further ahead", 3, 3],
    ["finds a new entry", 2, 4],
  ])("a remembered reader that %s gets past several lost entries", async (_, lookahead, firstLost) => {
    const { store, journal } = await filled(3);
    await filled(9, store, "later");
    for (let number = firstLost; number < 8; number++) await store.delete(entryKey(number));
    expect(await new Journal(store, words, { remembered: journal.head }).refresh({ lookahead })).toHaveLength(12);
  });

  test("a new writer does not take a long gap in a journal without a snapshot for its end", async () => {
    const { store } = await filled(7);
    for (const number of [1, 2, 3, 4]) await store.delete(entryKey(number));
    await expect(new Journal(store, words).append(() => ["mine"])).rejects.toThrow(/entry 1 .* is missing/);
  });

  test("a reader whose own entry is lost with several before it does not take the gap for the end", async () => {
    const { store, journal } = await filled(7);
    await filled(1, store, "later");
    for (const number of [2, 3, 4, 5, 6]) await store.delete(entryKey(number));
    await expect(journal.refresh()).rejects.toThrow(/entry 2 .* is missing/);
  });

  test.each([0, 1, 3, 4, 20])("a rollback is reported when the journal has since grown by %i", async (grown) => {
    const { store, journal } = await filled(6);
    const seen = journal.head;
    for (const number of [3, 4, 5]) await store.delete(entryKey(number));
    await filled(grown, store, "other");
    expect(await journal.refresh()).toHaveLength(3 + grown);
    expect(journal.rolledBackFrom).toBe(seen);
  });

  test("old entries that have expired are no rollback", async () => {
    const { store, journal } = await filled(3);
    await filled(9, store, "later");
    for (const number of [0, 1, 2]) await store.delete(entryKey(number));
    expect(await journal.refresh()).toHaveLength(12);
    expect(journal.rolledBackFrom).toBeUndefined();
  });

  test("an entry of another journal is damage", async () => {
    const { store } = await filled(3);
    await store.write(entryKey(2), await readBytes((await filled(3)).store, entryKey(2)));
    await expect(new Journal(store, words).refresh()).rejects.toThrow(/entry 2 .* does not follow/);
  });

  test.each([
    [{ format: 2 }, /in format 2.*Upgrade/],
    [
      { format: 1, journal: "trunk", number: 0, id: "", parent: null, time: 0, transactions: [] },
      /holds a "trunk" journal/,
    ],
    [{ format: 1, journal: "words", number: 0, id: "", parent: null, time: 0, transactions: [{}] }, /does not know/],
  ])("refuses %j by name", async (content, message) => {
    const store = memoryStore();
    await store.write(entryKey(0), sealJson(content).bytes);
    await expect(new Journal(store, words).refresh()).rejects.toThrow(message);
  });
});

describe("entries", () => {
  const place = { url: "memory://", number: 0 };

  test("any flipped or missing byte is a named error", async () => {
    const bytes = await readBytes((await filled(1)).store, entryKey(0));
    for (let at = 0; at < bytes.length; at++) {
      for (const damaged of [bytes.subarray(0, at), Buffer.from(bytes.with(at, bytes[at] ^ 1))]) {
        expect(() => parseEntry(words, damaged, place)).toThrow(/does not match its hash/);
      }
    }
  });

  test("any JSON under a good hash is a named error", () => {
    fc.assert(
      fc.property(
        fc.jsonValue(),
        (value) => void expect(() => parseEntry(words, sealJson(value).bytes, place)).toThrow(TrunksError),
      ),
    );
  });

  test("keys are in folders of a thousand, and give their numbers back", () => {
    expect([0, 999, 1000].map(entryKey)).toEqual(["journal/000000/000", "journal/000000/999", "journal/000001/000"]);
    fc.assert(fc.property(fc.maxSafeNat(), (number) => entryNumber(entryKey(number)) === number));
    expect(["journal/1/2", "journal/0000001/000", "snapshot"].map(entryNumber)).toEqual([
      undefined,
      undefined,
      undefined,
    ]);
  });
});
