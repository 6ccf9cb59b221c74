import { hasCode, TrunksError } from "../errors.ts";
import { isObjectId } from "./object.ts";
import { OpenSegment, ReadBudget } from "./open-segment.ts";
import type { Segment } from "./segment.ts";
import { missingSegmentId, type ObjectSource, segmentDamaged } from "./source.ts";

/** Indexes of up to this size are all searched before a bigger one is touched. Recent objects are in those. */
const SMALL_INDEX_BYTES = 128 * 1024;

/** Where an object's entry starts. */
export interface ObjectLocation {
  id: string;
  segment: OpenSegment;
  offset: number;
}

/** Finds objects among a trunk's segments, and keeps up when segments are replaced. */
export class Catalog {
  private readonly opened = new Map<string, OpenSegment>();
  private searchOrder = new Map<Segment["kind"], Segment[]>();
  private reloading?: Promise<void>;
  private tipPack: Segment | undefined;

  constructor(
    public source: ObjectSource,
    readonly budget: ReadBudget = new ReadBudget(),
  ) {}

  open(segment: Segment): OpenSegment {
    if (!this.opened.has(segment.id)) {
      this.opened.set(segment.id, new OpenSegment(this.source, segment, this.budget));
    }
    return this.opened.get(segment.id) as OpenSegment;
  }

  /** Looks for objects in a tip pack before any segment, until it proves damaged or the journal is read again. */
  async searchFirst(segment: Segment, bytes: Buffer): Promise<void> {
    const open = new OpenSegment({ ...this.source, cache: undefined }, segment, this.budget);
    open.wholeBytes = bytes;
    await open.index.load();
    this.opened.set(segment.id, open);
    this.setTipPack(segment);
  }

  /**
   * The live segments of a kind, smallest first, after the tip pack if one is in use. Of an object's copies, the first
   * in this order is the one used.
   */
  segments(kind: Segment["kind"]): Segment[] {
    const segments = this.searchOrder.get(kind) ?? [
      ...(this.tipPack?.kind === kind ? [this.tipPack] : []),
      ...this.source.segments.filter((segment) => segment.kind === kind).sort((a, b) => a.index.bytes - b.index.bytes),
    ];
    this.searchOrder.set(kind, segments);
    return segments;
  }

  /** Omits the ids that it does not find. A damaged index that is searched by range can hide an id that is there. */
  async find(ids: Iterable<string>, among: readonly Segment[]): Promise<Map<string, ObjectLocation>> {
    const places = new Map<string, ObjectLocation>();
    let wanted = [...new Set(ids)]
      .filter((id) => isObjectId(this.source.format, id))
      .map((id) => ({ id, bytes: Buffer.from(id, "hex") }));
    const note = (segment: OpenSegment, offsets: (number | undefined)[]): void => {
      for (const [at, { id }] of wanted.entries()) {
        const offset = offsets[at];
        if (offset !== undefined && !places.has(id)) places.set(id, { id, segment, offset });
      }
    };

    for (let next = 0; wanted.length > 0 && next < among.length; ) {
      const round = this.nextSearchRound(among, next);
      const keys = wanted.map(({ bytes }) => bytes);
      const answers = round.map((open) => {
        const { whole } = open.index;
        return whole ? keys.map((key) => whole.offsetOf(key)) : open.attributeDamage(() => open.index.find(keys));
      });
      const found = answers.every((answer) => Array.isArray(answer)) ? answers : await Promise.all(answers);
      for (const [at, open] of round.entries()) note(open, found[at] ?? []);
      wanted = wanted.filter(({ id }) => !places.has(id));
      next += round.length;
    }
    return places;
  }

  /** Finds every id or throws. Before it reports an id as absent, it reads the indexes whole and verifies them. */
  async locate(ids: ReadonlySet<string>, kind: Segment["kind"]): Promise<Map<string, ObjectLocation>> {
    const among = this.segments(kind);
    const places = await this.find(ids, among);
    if (places.size === ids.size) return places;
    await Promise.all(among.map((segment) => this.open(segment)).map((open) => open.attributeDamage(open.index.load)));
    const checked = await this.find(ids, among);
    for (const id of ids) if (!checked.has(id)) throw this.absentError(id, kind);
    return checked;
  }

  /** Like `locate`, but faster when the indexes are in memory, as they are for most steps of a history walk. */
  async locateOne(id: string): Promise<ObjectLocation> {
    const key = Buffer.from(id, "hex");
    for (const listed of isObjectId(this.source.format, id) ? this.segments("objects") : []) {
      const segment = this.open(listed);
      if (segment.index.whole === undefined) break;
      const offset = segment.index.whole.offsetOf(key);
      if (offset !== undefined) return { id, segment, offset };
    }
    return (await this.locate(new Set([id]), "objects")).get(id) as ObjectLocation;
  }

  /** Runs a read, and retries it if a segment was replaced meanwhile or its cached copy was damaged. */
  async withRecovery<Result>(read: () => Promise<Result>): Promise<Result> {
    for (;;) {
      const { source } = this;
      try {
        return await read();
      } catch (error) {
        await this.recover(error, source);
      }
    }
  }

  /** Returns if a read that began with `source` and failed with `error` is worth another try. Otherwise it throws. */
  async recover(error: unknown, source: ObjectSource): Promise<void> {
    const gone = missingSegmentId(error);
    if (gone !== undefined) return this.reloadWithout(gone, source, error);
    if (!hasCode(error, "damaged")) throw error;
    const open = this.opened.get(String(error.data.segment));
    if (open && open.segment === this.tipPack) {
      this.setTipPack(undefined);
      this.source = { ...this.source };
    } else if (open?.readFromCache) {
      this.opened.set(open.segment.id, new OpenSegment(this.source, open.segment, this.budget, "store"));
      this.source = { ...this.source };
      await this.source.cache?.drop(open.segment.pack.sha256);
    } else if (source === this.source) {
      // Drop what was read of the segment, so that a long-lived reader sees it once it has been repaired.
      this.opened.delete(String(error.data.segment));
      throw error;
    }
  }

  private async reloadWithout(gone: string, source: ObjectSource, error: unknown): Promise<void> {
    const listed = (): boolean => this.source.segments.some(({ id }) => id === gone);
    if (source !== this.source) return;
    // Without the journal, only our caller can tell a segment that was dropped from one that is lost.
    if (!listed() || !this.source.reload) throw error;
    // A reload that is under way may have read the journal before this segment was dropped.
    const isOurs = this.reloading === undefined;
    this.reloading ??= this.reload().finally(() => {
      this.reloading = undefined;
    });
    await this.reloading;
    if (isOurs && listed()) throw segmentDamaged(this.source, gone, "it is missing");
  }

  private async reload(): Promise<void> {
    const { source } = this;
    this.source = { reload: source.reload?.bind(source), ...((await source.reload?.()) ?? source) };
    this.setTipPack(undefined);
    const live = new Set(this.source.segments.map(({ id }) => id));
    for (const id of this.opened.keys()) if (!live.has(id)) this.opened.delete(id);
  }

  private setTipPack(segment: Segment | undefined): void {
    this.tipPack = segment;
    this.searchOrder = new Map();
  }

  /** The next segments to search in parallel: one whose index is in memory, or else all the small or all the large. */
  private nextSearchRound(among: readonly Segment[], start: number): OpenSegment[] {
    const round: OpenSegment[] = [];
    const isSmall = ({ index }: Segment): boolean => index.bytes <= SMALL_INDEX_BYTES;
    for (let at = start, segment = among[at]; segment; segment = among[++at]) {
      const [first] = round;
      if (first && (first.index.whole || isSmall(first.segment) !== isSmall(segment))) break;
      round.push(this.open(segment));
    }
    return round;
  }

  private absentError(id: string, kind: Segment["kind"]): TrunksError {
    const { url } = this.source.store;
    return kind === "objects"
      ? new TrunksError("not_found", `there is no object ${id} in ${url}.`, { data: { object: id } })
      : new TrunksError("damaged", `${url} lacks ${id}, which is part of a large file. Try: trunks check --repair`);
  }
}
