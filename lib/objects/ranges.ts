import { LRUCache } from "lru-cache";

/** From `start` up to, but without, `end`. */
export interface Extent {
  start: number;
  end: number;
}

interface Span extends Extent {
  bytes: Promise<Buffer>;
}

/** Two ranges are read in one request if the gap between them is at most this. */
export const MERGE_GAP = 32 * 1024;
const MIN_READ_AHEAD = 16 * 1024;
const MAX_REQUEST = 4 * 1024 * 1024;

/** Limits the memory of several range readers together. Each span's value is a function that makes its reader drop it. */
export type SpanBudget = LRUCache<object, () => void>;

export function spanBudget(bytes: number): SpanBudget {
  return new LRUCache({ maxSize: bytes, dispose: (forget) => forget() });
}

/** Sorts extents and joins those that lie close together. */
function mergeExtents(extents: readonly Extent[]): Extent[] {
  const merged: Extent[] = [];
  for (const { start, end } of extents.toSorted((a, b) => a.start - b.start)) {
    const last = merged.at(-1);
    if (last && (start < last.end || (start - last.end <= MERGE_GAP && end - last.start <= MAX_REQUEST))) {
      last.end = Math.max(last.end, end);
    } else {
      merged.push({ start, end });
    }
  }
  return merged;
}

/** Random access to a value whose every read is a slow request. It remembers what it has read, and reads ahead. */
export class RangeReader {
  /** In order, and never overlapping. */
  private readonly spans: Span[] = [];

  constructor(
    private readonly size: number,
    private readonly fetch: (extent: Extent) => Promise<Buffer>,
    private readonly budget: SpanBudget,
  ) {}

  async read(extent: Extent): Promise<Buffer> {
    const { start } = extent;
    const end = Math.min(extent.end, this.size);
    const pieces: Promise<Buffer>[] = [];
    for (let at = start; at < end; ) {
      const span = this.spanAt(at) ?? this.request(this.widened(at, end));
      this.budget.get(span);
      const [from, to] = [at - span.start, end - span.start];
      if (at === start && end <= span.end) return (await span.bytes).subarray(from, to);
      pieces.push(span.bytes.then((bytes) => bytes.subarray(from, to)));
      at = span.end;
    }
    return Buffer.concat(await Promise.all(pieces));
  }

  /** Starts the fewest requests that cover these extents. A failure is reported when they are read. */
  prefetch(extents: readonly Extent[]): void {
    const missing = mergeExtents(extents.filter((extent) => !this.holds(extent)));
    // A few small extents suggest a walk that will continue nearby, so read ahead. Otherwise read only what is asked.
    const isStep = extents.length <= 8 && missing.every(({ start, end }) => end - start <= 4 * MERGE_GAP);
    for (const { start, end } of missing) {
      for (let at = start; at < Math.min(end, this.size); ) {
        const exact = { start: at, end: Math.min(end, this.spans[this.rankAfter(at)]?.start ?? this.size) };
        at = (this.spanAt(at) ?? this.request(isStep ? this.widened(at, exact.end) : exact)).end;
      }
    }
  }

  holds({ start, end }: Extent): boolean {
    return (this.spanAt(start)?.end ?? -1) >= end;
  }

  /**
   * What to ask for when `start` is missing. A miss close to a span that was read before looks like a walk through the
   * value, forwards or backwards, so each such request is twice the last.
   */
  private widened(start: number, end: number): Extent {
    const rank = this.rankAfter(start);
    const [before, after] = [this.spans[rank - 1], this.spans[rank]];
    const stride = (span: Span | undefined, distance: number): number => {
      const length = span ? span.end - span.start : 0;
      return distance <= Math.max(length, MIN_READ_AHEAD) ? Math.min(2 * length, MAX_REQUEST) : 0;
    };
    const ahead = Math.max(stride(before, start - (before?.end ?? 0)), MIN_READ_AHEAD);
    const behind = stride(after, (after?.start ?? 0) - end);
    return {
      start: Math.max(start - behind, before?.end ?? 0),
      end: Math.min(Math.max(end, start + ahead), after?.start ?? this.size),
    };
  }

  private request(extent: Extent): Span {
    const span = { ...extent, bytes: this.fetch(extent) };
    const forget = (): void => {
      const rank = this.rankAfter(span.start) - 1;
      if (this.spans[rank] === span) this.spans.splice(rank, 1);
    };
    span.bytes.catch(() => this.budget.delete(span));
    this.spans.splice(this.rankAfter(span.start), 0, span);
    // The cache refuses a value that is larger than its limit, but this span is about to be read.
    this.budget.set(span, forget, { size: Math.min(span.end - span.start + 512, this.budget.maxSize) });
    return span;
  }

  private spanAt(offset: number): Span | undefined {
    const span = this.spans[this.rankAfter(offset) - 1];
    return span && offset < span.end ? span : undefined;
  }

  /** The rank of the first span that starts after `offset`. */
  private rankAfter(offset: number): number {
    let low = 0;
    for (let high = this.spans.length; low < high; ) {
      const middle = (low + high) >>> 1;
      if ((this.spans[middle]?.start ?? 0) <= offset) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
