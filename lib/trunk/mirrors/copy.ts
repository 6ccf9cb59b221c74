import { createHash } from "node:crypto";
import { mapConcurrently } from "../../concurrently.ts";
import { hasCode, TrunksError } from "../../errors.ts";
import { copyBaseline } from "../../journal/baseline.ts";
import { entryKey, type JournalEntry, readEntryHash } from "../../journal/entry.ts";
import { SNAPSHOT_INTERVAL, writeSnapshot } from "../../journal/snapshot.ts";
import { type Segment, segmentKey } from "../../objects/segment.ts";
import { bytesOf, copySegment } from "../../objects/segment-bytes.ts";
import { missingSegmentId, segmentMissing } from "../../objects/source.ts";
import { listKeys } from "../../store/operations.ts";
import type { Body, Store } from "../../store/store.ts";
import { COPY_KEY, readMarker, sealMarker } from "../copy-marker.ts";
import { assertEmptyPrefix } from "../empty-prefix.ts";
import { trunkMachine } from "../machine.ts";
import { retryIfSegmentGone } from "../segment-gone.ts";
import { ORIGIN } from "../state.ts";
import { segmentsAddedBy, type Transaction } from "../transaction.ts";
import type { TrunkRepo } from "../trunk.ts";
import type { MirrorAddress } from "./address.ts";

const REPAIR = "To bring them to the primary, run: trunks check";

/** One mirror of a trunk. Its entries are always a prefix of the trunk's, and no entry gets there before its segments. */
export class MirrorCopy {
  readonly trunk: TrunkRepo;
  readonly mirror: MirrorAddress;
  readonly store: Store;
  /** The last entry that it is known to hold. */
  #position: number | undefined;
  readonly #held = new Set<string>();
  #written = false;

  constructor(trunk: TrunkRepo, mirror: MirrorAddress, store: Store) {
    this.trunk = trunk;
    this.mirror = mirror;
    this.store = store;
  }

  static async open(trunk: TrunkRepo, mirror: MirrorAddress): Promise<MirrorCopy> {
    return new MirrorCopy(trunk, mirror, await trunk.mirrorStore(mirror));
  }

  /** The number of its last entry, up to the trunk's head; -1 if it has none. Throws `conflict` if it has forked or is ahead. */
  async position(): Promise<number> {
    if (this.#position !== undefined) return this.#position;
    const { number, hash, state } = this.trunk.journal.head;
    const [atHead, beyond] = await Promise.all([
      readEntryHash(this.store, number),
      readEntryHash(this.store, number + 1),
    ]);
    if (atHead === undefined) {
      this.#position = await this.#search(number);
      return this.#position;
    }
    if (atHead !== hash) throw this.#fork(number);
    const ours = beyond && (await readEntryHash(this.trunk.store, number + 1));
    if (ours !== beyond) throw ours === undefined ? this.#ahead(number + 1) : this.#fork(number + 1);
    for (const { id } of state.segments) this.#held.add(id);
    this.#position = number;
    return number;
  }

  /** Writes the copy marker if the mirror is empty, and returns the id of the mirror's copy. */
  async claim(copy: string = copyNameOf(this.mirror)): Promise<string> {
    const trunk = this.trunk.state.id;
    const filled = (await this.position()) >= 0;
    const marker = await readMarker(this.store);
    if (marker && marker.trunk !== trunk) throw this.#fork(0);
    if (marker || filled) return marker?.copy ?? ORIGIN;
    await assertEmptyPrefix(this.store).catch(async (error: unknown) => {
      // Someone else may be claiming it at this moment.
      if ((await readMarker(this.store))?.trunk !== trunk) throw error;
    });
    await this.store.write(COPY_KEY, sealMarker({ trunk, copy }));
    return copy;
  }

  async upload(segment: Segment, body: Body): Promise<void> {
    await this.store.write(segmentKey(segment.id), body);
    this.#held.add(segment.id);
    this.#written = true;
  }

  /** Makes sure that it takes writes, before a change that uploads nothing. */
  async proveWritable(): Promise<void> {
    if (this.#written) return;
    const key = segmentKey(this.trunk.storage.world.id());
    await this.store.write(key, new Uint8Array());
    this.#written = true;
    await this.store.delete(key).catch(() => {});
  }

  /** Copies all that it lacks, up to the trunk's head, and says how many entries that was. `latest` saves a read. */
  async catchUp(latest?: JournalEntry<Transaction>): Promise<number> {
    const start = await this.position();
    if (start >= this.trunk.journal.head.number) return 0;
    // Copy the live segments first. Those that older entries name may be deleted, and the live ones replace them.
    const head = await retryIfSegmentGone(this.trunk, async () => {
      const { head } = this.trunk.journal;
      const [gone] = await this.copySegments(head.state.segments);
      if (gone) throw segmentMissing(this.trunk, gone);
      return head;
    });

    const alone = latest?.number === start + 1 && latest.number === head.number;
    for await (const entry of alone ? [latest] : this.trunk.journal.entries(start + 1, head.number)) {
      await this.copySegments(
        entry.transactions.flatMap(segmentsAddedBy).filter(({ id }) => head.state.retired.has(id)),
      );
      await this.#copyEntry(entry);
      this.#position = entry.number;
    }
    if (!alone) await copyBaseline(this.trunk.store, this.store);
    const snapshots = (number: number): number => Math.floor(Math.max(number, 0) / SNAPSHOT_INTERVAL);
    if (snapshots(head.number) > snapshots(start)) await writeSnapshot(this.store, trunkMachine, head);
    return head.number - start;
  }

  /** Copies those of the segments that it lacks, and gives any that the trunk no longer has. */
  async copySegments(segments: readonly Segment[]): Promise<Segment[]> {
    const lacking = (): Segment[] => segments.filter(({ id }) => !this.#held.has(id));
    if (lacking().length === 0) return [];
    const sizes = new Map<string, number>();
    for await (const { key, size } of listKeys(this.store, "segments/")) sizes.set(key, size);
    await mapConcurrently(lacking(), 4, async (segment) => {
      try {
        if (sizes.get(segmentKey(segment.id)) !== bytesOf(segment)) {
          await copySegment(this.trunk.store, this.store, segment);
        }
        this.#held.add(segment.id);
      } catch (error) {
        if (missingSegmentId(error) !== segment.id) throw error;
      }
    });
    return lacking();
  }

  async #copyEntry({ number, bytes, hash }: JournalEntry<Transaction>): Promise<void> {
    try {
      if (await this.store.create(entryKey(number), bytes)) return;
    } catch (error) {
      // A mirror need not support create-if-absent. Where it does, that keeps us from overwriting a fork.
      if (!hasCode(error, "unsupported")) throw error;
    }
    const found = await readEntryHash(this.store, number);
    if (found === undefined) await this.store.write(entryKey(number), bytes);
    else if (found !== hash) throw this.#fork(number);
  }

  /** Finds its last entry below `absent`, by an exponential search backwards and then a binary search. */
  async #search(absent: number): Promise<number> {
    let [low, high, lowHash] = [-1, absent, undefined as string | undefined];
    for (let step = 1; high - low > 1; step *= 2) {
      const number = low < 0 ? Math.max(high - step, 0) : (low + high) >>> 1;
      const hash = await readEntryHash(this.store, number);
      if (hash === undefined) high = number;
      else [low, lowHash] = [number, hash];
    }
    if (low >= 0 && lowHash !== (await readEntryHash(this.trunk.store, low))) throw this.#fork(low);
    return low;
  }

  #fork(number: number): TrunksError {
    const fault = `it has forked: its entry ${number} is not the primary's, so it may hold the only copy of some pushes.`;
    return new TrunksError("conflict", `${fault} ${REPAIR}`, { data: { fork: number } });
  }

  #ahead(number: number): TrunksError {
    const fault = `it is ahead: the primary lacks its entries from ${number} on, as after a restore from backup.`;
    return new TrunksError("conflict", `${fault} ${REPAIR}`, { data: { fork: number, isAhead: true } });
  }
}

function copyNameOf({ name, address }: MirrorAddress): string {
  return createHash("sha256").update(`${name}\n${address}`).digest("hex").slice(0, 32);
}
