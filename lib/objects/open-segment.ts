import { hasCode } from "../errors.ts";
import { readBytes } from "../store/operations.ts";
import { malformed, sha256 } from "./object.ts";
import { DeltaBaseCache, PackReader } from "./pack-reader.ts";
import type { RangeSpool } from "./range-spool.ts";
import { type Extent, RangeReader, type SpanBudget, spanBudget } from "./ranges.ts";
import { type Segment, segmentKey } from "./segment.ts";
import { SegmentIndex } from "./segment-index.ts";
import { type ObjectSource, segmentDamaged, segmentMissing } from "./source.ts";

/** A segment of up to this size is read in one request, pack and index together. */
const SMALL_SEGMENT_BYTES = 64 * 1024;

const MAX_REQUESTS = 24;
const CACHE_BYTES = 32 * 1024 * 1024;

/** The memory and the requests that all segments of one reader share. */
export class ReadBudget {
  readonly spans: SpanBudget;
  readonly objects: DeltaBaseCache;
  rangeSpool: RangeSpool | undefined;
  private readonly waiting: (() => void)[] = [];
  private free = MAX_REQUESTS;

  /** How many bytes to keep of downloaded ranges, and of unpacked objects. */
  constructor({
    spanBytes = CACHE_BYTES,
    objectBytes = CACHE_BYTES,
  }: { spanBytes?: number; objectBytes?: number } = {}) {
    this.spans = spanBudget(spanBytes);
    this.objects = new DeltaBaseCache({ maxSize: objectBytes });
  }

  async request<Result>(send: () => Promise<Result>): Promise<Result> {
    if (this.free > 0) this.free--;
    else await new Promise<void>((go) => this.waiting.push(go));
    try {
      return await send();
    } finally {
      const next = this.waiting.shift();
      if (next) next();
      else this.free++;
    }
  }
}

/** One segment, read by range from the store or from a cached copy of its pack. */
export class OpenSegment {
  readonly index: SegmentIndex;
  readonly pack: PackReader;
  /** Set once bytes have come from the cache. Damage may then be in the cached copy and not in the store. */
  readFromCache = false;
  /** Whether the pack is downloaded along with the index. */
  readsWhole: boolean;
  /** The pack and its index, once both are in memory. */
  wholeBytes?: Buffer;
  private packIsCached: boolean;

  constructor(
    private readonly source: ObjectSource,
    readonly segment: Segment,
    private readonly budget: ReadBudget,
    origin: "cache or store" | "store" = "cache or store",
  ) {
    const { format, cache } = source;
    const { pack, index } = segment;
    this.readsWhole = pack.bytes + index.bytes <= SMALL_SEGMENT_BYTES;
    this.packIsCached = origin === "cache or store";
    const inIndex = ({ start, end }: Extent): Extent => ({ start: pack.bytes + start, end: pack.bytes + end });
    const indexRanges = new RangeReader(index.bytes, (extent) => this.fetch(inIndex(extent)), budget.spans);
    this.index = new SegmentIndex(
      {
        size: index.bytes,
        cached: async () => cache?.get(index.sha256),
        download: () => this.downloadIndex(),
        slice: (extent) => indexRanges.read(extent),
      },
      format,
    );
    this.pack = new PackReader({
      size: pack.bytes,
      format,
      ranges: new RangeReader(pack.bytes, (extent) => this.packBytes(extent), budget.spans),
      index: this.index,
      // Chunks are not cached: none is the base of a delta, and streaming a large blob reads each only once.
      objects: segment.kind === "chunks" ? undefined : budget.objects,
    });
  }

  /** Runs a read of this segment, and adds the segment's id to any `damaged` error. */
  async attributeDamage<Result>(read: () => Promise<Result>): Promise<Result> {
    try {
      return await read();
    } catch (error) {
      if (!hasCode(error, "damaged") || error.data.segment !== undefined) throw error;
      throw segmentDamaged(this.source, this.segment.id, error.message);
    }
  }

  private async downloadIndex(): Promise<Buffer> {
    const { pack, index } = this.segment;
    const end = pack.bytes + index.bytes;
    const start = this.readsWhole ? 0 : pack.bytes;
    const fetched = await this.fetch({ start, end });
    const bytes = fetched.subarray(pack.bytes - start);
    if (sha256(bytes) !== index.sha256) throw malformed("its index does not match the hash in the journal");
    if (start === 0) this.wholeBytes = fetched;
    await this.source.cache?.put(bytes, index.sha256);
    return bytes;
  }

  private async packBytes({ start, end }: Extent): Promise<Buffer> {
    if (this.wholeBytes) return this.wholeBytes.subarray(start, end);
    const { cache } = this.source;
    if (cache && this.packIsCached) {
      const cached = await this.budget.request(() => cache.slice(this.segment.pack.sha256, start, end));
      this.packIsCached = cached !== undefined;
      this.readFromCache ||= this.packIsCached;
      if (cached) return cached;
    }
    const download = (extent: Extent): Promise<Buffer> => this.fetch(extent);
    return this.budget.rangeSpool?.read(this.segment.id, { start, end }, download) ?? download({ start, end });
  }

  private async fetch(range: Extent): Promise<Buffer> {
    if (this.wholeBytes) return this.wholeBytes.subarray(range.start, range.end);
    const key = segmentKey(this.segment.id);
    const bytes = await this.budget.request(() => readBytes(this.source.store, key, { range }));
    if (bytes === undefined) throw segmentMissing(this.source, this.segment);
    if (bytes.length !== range.end - range.start) throw malformed("it is shorter than the journal records");
    return bytes;
  }
}
