import { malformed } from "./object.ts";
import { INDEX_HEAD_BYTES, IndexLayout, PackIndex, searchIds, WIDE_OFFSET } from "./pack-index.ts";
import type { Extent } from "./ranges.ts";
import type { ObjectFormat } from "./segment.ts";

/** One look-up by range takes about as long as downloading this many bytes. */
const LOOK_UP_COST = 512 * 1024;

/** How a segment's index is reached. */
export interface IndexAccess {
  size: number;
  /** The whole index, verified, if it is available without a request. */
  cached(): Promise<Buffer | undefined>;
  /** The whole index, verified. */
  download(): Promise<Buffer>;
  /** Part of the index, not verified. */
  slice(extent: Extent): Promise<Buffer>;
}

/** An index that is searched by range, until that has cost as much as reading all of it would. */
export class SegmentIndex {
  /** Set once all of it has been read and checked. */
  whole: PackIndex | undefined;
  private lookUps = 0;
  private readonly cached = once(() => this.access.cached());
  private readonly layout = once(async () => {
    const head = await this.access.slice({ start: 0, end: INDEX_HEAD_BYTES });
    return new IndexLayout(head, this.access.size, this.format);
  });

  constructor(
    private readonly access: IndexAccess,
    private readonly format: ObjectFormat,
  ) {}

  readonly load: () => Promise<PackIndex> = once(async () => {
    this.whole = new PackIndex((await this.cached()) ?? (await this.access.download()), this.format);
    return this.whole;
  });

  /** Each id's offset in the pack. Unless `whole` is set afterwards, the answers come from unchecked bytes. */
  async find(ids: readonly Buffer[]): Promise<(number | undefined)[]> {
    this.lookUps += ids.length;
    const byRange = (this.lookUps + 2) * LOOK_UP_COST < this.access.size;
    if (byRange && !this.whole && !(await this.cached())) return Promise.all(ids.map((id) => this.findByRange(id)));
    const index = await this.load();
    return ids.map((id) => index.offsetOf(id));
  }

  private async findByRange(id: Buffer): Promise<number | undefined> {
    const layout = await this.layout();
    const { first, end } = layout.bucket(id);
    if (first === end) return undefined;
    const ids = await this.access.slice({ start: layout.idAt(first), end: layout.idAt(end) });
    const found = searchIds(ids, 0, end - first, id);
    if (found === undefined) return undefined;
    const offset = (await this.field(layout.offsetAt(first + found), 4)).readUInt32BE();
    if (offset < WIDE_OFFSET) return offset;
    return Number((await this.field(layout.wideOffsetAt(offset - WIDE_OFFSET), 8)).readBigUInt64BE());
  }

  private field(start: number, length: number): Promise<Buffer> {
    if (start + length > this.access.size) throw malformed("the index points past its own end");
    return this.access.slice({ start, end: start + length });
  }
}

/** Caches the result but not a failure, so that a long-lived reader recovers after an outage. */
function once<Result>(work: () => Promise<Result>): () => Promise<Result> {
  let result: Promise<Result> | undefined;
  return () => {
    result ??= work().catch((error: unknown) => {
      result = undefined;
      throw error;
    });
    return result;
  };
}
