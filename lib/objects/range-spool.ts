import type { Extent } from "./ranges.ts";
import { Spool } from "./spool.ts";

/** Until this much has been downloaded, the reader's memory holds it all. */
const HELD_IN_MEMORY = 16 * 1024 * 1024;

/** Part of a pack that is in the spool at `position`. */
interface SpooledRange extends Extent {
  position: number;
}

/**
 * Keeps downloaded ranges in a scratch file. Git stores trees among blobs, so a long history walk reads the same ranges
 * once for each folder level, and again to send them. If the disk fails, the ranges are downloaded again.
 */
export class RangeSpool {
  /** Whether what is downloaded from now on will be needed again. */
  isKeeping = true;
  private downloaded = 0;
  private spool?: Promise<Spool>;
  private readonly kept = new Map<string, SpooledRange[]>();

  constructor(private readonly folder: string) {}

  async read(pack: string, extent: Extent, download: (extent: Extent) => Promise<Buffer>): Promise<Buffer> {
    const near = (this.kept.get(pack) ?? []).filter(({ start, end }) => start < extent.end && end > extent.start);
    const holding = (offset: number): SpooledRange | undefined =>
      near.find(({ start, end }) => start <= offset && offset < end);
    const front: Promise<Buffer>[] = [];
    const back: Promise<Buffer>[] = [];
    let { start, end } = extent;
    for (let kept = holding(start); kept && start < end; kept = holding(start)) {
      const piece = { start, end: Math.min(kept.end, end) };
      front.push(this.load(kept, piece).catch(() => download(piece)));
      start = piece.end;
    }
    for (let kept = holding(end - 1); kept && start < end; kept = holding(end - 1)) {
      const piece = { start: Math.max(kept.start, start), end };
      back.unshift(this.load(kept, piece).catch(() => download(piece)));
      end = piece.start;
    }
    const middle = start < end ? [download({ start, end }).then((bytes) => this.keep(pack, start, bytes))] : [];
    const pieces = await Promise.all([...front, ...middle, ...back]);
    return pieces.length === 1 ? (pieces[0] as Buffer) : Buffer.concat(pieces);
  }

  async close(): Promise<void> {
    this.isKeeping = false;
    this.kept.clear();
    await this.spool?.then((spool) => spool.remove()).catch(() => {});
  }

  private async load(kept: SpooledRange, { start, end }: Extent): Promise<Buffer> {
    return (await (this.spool as Promise<Spool>)).read(kept.position + start - kept.start, end - start);
  }

  private async keep(pack: string, start: number, bytes: Buffer): Promise<Buffer> {
    this.downloaded += bytes.length;
    if (!this.isKeeping || this.downloaded <= HELD_IN_MEMORY) return bytes;
    try {
      this.spool ??= Spool.createUnnamed(this.folder);
      const spool = await this.spool;
      const position = spool.reserve(bytes.length);
      await spool.writeAt(position, bytes);
      this.kept.set(pack, [...(this.kept.get(pack) ?? []), { start, end: start + bytes.length, position }]);
    } catch {
      this.isKeeping = false;
    }
    return bytes;
  }
}
