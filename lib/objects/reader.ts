import { TrunksError } from "../errors.ts";
import { collect } from "../store/body.ts";
import type { ByteRange, ByteStream } from "../store/store.ts";
import { Catalog, type ObjectLocation } from "./catalog.ts";
import { streamLargeBlob } from "./large-reader.ts";
import type { GitObject, ObjectType } from "./object.ts";
import type { ReadBudget } from "./open-segment.ts";
import type { LargeBlob, Segment } from "./segment.ts";
import type { ObjectSource } from "./source.ts";
import { type PrefetchMode, visitObjects } from "./visit.ts";

export type { ObjectSource };

/** The most that `read` puts into one buffer. `stream` has no limit. */
const MAX_READ_BYTES = 1024 ** 3;

/**
 * Reads single objects from a trunk's segments, by range. Every object is verified by computing its id. The bodies that
 * it gives are shared: do not change them.
 */
export class ObjectReader {
  /** For the code in this folder that works on stored entries. */
  readonly catalog: Catalog;

  constructor(source: ObjectSource, budget?: ReadBudget) {
    this.catalog = new Catalog(source, budget);
  }

  /** The newest list of segments that the reader has seen. */
  get source(): ObjectSource {
    return this.catalog.source;
  }

  /** Throws `not_found` if there is no such object. */
  async read(id: string): Promise<GitObject> {
    const large = this.source.large.get(id);
    if (large) return this.readLarge(large);
    return this.catalog.withRecovery(async () => {
      const { segment, offset } = await this.catalog.locateOne(id);
      return segment.attributeDamage(() => segment.pack.object(id, offset));
    });
  }

  /** The body of an object that must be of this type. */
  async body(id: string, type: ObjectType): Promise<Buffer> {
    return bodyAs(type, id, await this.read(id));
  }

  /** In the order given, with far fewer requests than one by one. All are in memory at once; `each` avoids that. */
  async readMany(ids: readonly string[]): Promise<GitObject[]> {
    const objects = new Map<string, GitObject>();
    for await (const [id, object] of this.each(ids)) objects.set(id, object);
    return ids.map((id) => objects.get(id) as GitObject);
  }

  /** Each object once, in the order that is cheapest to read. */
  async *each(ids: readonly string[]): AsyncGenerator<[id: string, object: GitObject]> {
    const { large } = this.source;
    const packed = ids.filter((id) => !large.has(id));
    yield* visitObjects<[string, GitObject]>(this.catalog, packed, {
      kind: "objects",
      need: "objects",
      take: async ({ id, segment, offset }) => [id, await segment.pack.object(id, offset)],
    });
    for (const id of new Set(ids)) if (large.has(id)) yield [id, await this.read(id)];
  }

  /**
   * Those of `ids` that are in the `objects` segments or among the large blobs, or else in just the segments named. It
   * reads only indexes, and a big one only in part: damage there can make an object seem absent, but never present.
   */
  has(ids: Iterable<string>, among?: readonly Segment[]): Promise<Set<string>> {
    const wanted = [...ids];
    return this.catalog.withRecovery(async () => {
      const segments = among ?? this.catalog.segments("objects");
      const large = among ? [] : wanted.filter((id) => this.source.large.has(id));
      return new Set([...(await this.catalog.find(wanted, segments)).keys(), ...large]);
    });
  }

  /** Any blob, or part of it. Of a large one, only the chunks in the range are read. */
  async *stream(id: string, range: ByteRange = { start: 0 }): ByteStream {
    const large = this.source.large.get(id);
    if (large) yield* streamLargeBlob(this.catalog, large, range);
    else yield (await this.body(id, "blob")).subarray(range.start, range.end);
  }

  async size(id: string): Promise<number> {
    return (await this.sizes([id])).get(id) as number;
  }

  /** Reads only the entries' headers, so the sizes are not verified: damage can give a wrong one. */
  sizes(ids: readonly string[]): Promise<Map<string, number>> {
    return this.describeEach(
      ids,
      "headers",
      ({ size }) => size,
      ({ id, segment, offset }) => segment.pack.objectSize(id, offset),
    );
  }

  /** Downloads the whole entries to check their CRCs, so use it for objects that are about to be read anyway. */
  types(ids: readonly string[]): Promise<Map<string, ObjectType>> {
    return this.describeEach(
      ids,
      "objects",
      () => "blob",
      ({ id, segment, offset }) => segment.pack.objectType(id, offset),
    );
  }

  /** Reads and verifies the whole index. If the segment has been replaced and deleted, it throws as `readPart` does. */
  idsIn(segment: Segment): Promise<string[]> {
    return this.catalog.withRecovery(async () => {
      const open = this.catalog.open(segment);
      return (await open.attributeDamage(open.index.load)).ids();
    });
  }

  /** The packed objects whose ids start with two or more hex digits. It reads every index whole. */
  idsStartingWith(start: string): Promise<string[]> {
    return this.catalog.withRecovery(async () => {
      const opened = this.catalog.segments("objects").map((segment) => this.catalog.open(segment));
      const indexes = await Promise.all(opened.map((open) => open.attributeDamage(open.index.load)));
      return [...new Set(indexes.flatMap((index) => index.ids(start)))];
    });
  }

  private async readLarge({ id, size }: LargeBlob): Promise<GitObject> {
    if (size > MAX_READ_BYTES) {
      throw new TrunksError("limit_exceeded", `${id} is over 1 GiB, too big to read into memory. Read it as a stream.`);
    }
    return { type: "blob", body: await collect(this.stream(id)) };
  }

  private async describeEach<Fact>(
    ids: readonly string[],
    need: PrefetchMode,
    ofLarge: (blob: LargeBlob) => Fact,
    ofPacked: (place: ObjectLocation) => Promise<Fact>,
  ): Promise<Map<string, Fact>> {
    const facts = new Map<string, Fact>();
    for (const id of ids) {
      const large = this.source.large.get(id);
      if (large) facts.set(id, ofLarge(large));
    }
    const packed = ids.filter((id) => !facts.has(id));
    const take = async (place: ObjectLocation): Promise<[string, Fact]> => [place.id, await ofPacked(place)];
    for await (const [id, fact] of visitObjects(this.catalog, packed, { kind: "objects", need, take }))
      facts.set(id, fact);
    return facts;
  }
}

export function bodyAs(type: ObjectType, id: string, object: GitObject): Buffer {
  if (object.type !== type) throw new TrunksError("invalid", `${id} is a ${object.type}, not a ${type}.`);
  return object.body;
}
