import { tmpdir } from "node:os";
import type { ByteStream } from "../store/store.ts";
import { largeEntry } from "./large-entry.ts";
import { wholeLargeBlob } from "./large-reader.ts";
import { formatDeltaHeader, formatEntry } from "./pack-entry.ts";
import type { PackReader } from "./pack-reader.ts";
import { PackWriter } from "./pack-writer.ts";
import { RangeSpool } from "./range-spool.ts";
import type { ObjectReader } from "./reader.ts";
import { selectMissing } from "./select.ts";
import type { ReceiverHas } from "./select-contents.ts";
import { visitObjects } from "./visit.ts";

/** Small entries are sent on in pieces of about this size. */
const PIECE_BYTES = 60 * 1024;

/** A self-contained pack of everything reachable from `wants` and not from the objects that `has` reports. */
export function packMissing(
  reader: ObjectReader,
  { wants, has }: { wants: readonly string[]; has: ReceiverHas },
): ByteStream {
  return packChosen(reader, () => selectMissing(reader, wants, has));
}

/** A pack of the objects that a walk chooses. What the walk downloads is not downloaded again to send it. */
export async function* packChosen(
  reader: ObjectReader,
  walk: () => Promise<ReadonlySet<string>>,
): AsyncGenerator<Buffer> {
  const { budget } = reader.catalog;
  const rangeSpool = new RangeSpool(tmpdir());
  budget.rangeSpool = rangeSpool;
  try {
    const ids = await walk();
    rangeSpool.isKeeping = false;
    yield* packOf(reader, ids);
  } finally {
    budget.rangeSpool = undefined;
    await rangeSpool.close();
  }
}

/** A self-contained pack of just these objects, for a reader that computes their ids, as Git does. */
export function packOf(reader: ObjectReader, ids: ReadonlySet<string>): AsyncGenerator<Buffer> {
  return coalescePieces(packPieces(reader, ids));
}

async function* packPieces({ catalog, source }: ObjectReader, ids: ReadonlySet<string>): AsyncGenerator<Buffer> {
  const writer = new PackWriter(source.format, ids.size);
  const packed = [...ids].filter((id) => !source.large.has(id));
  const entries = visitObjects(catalog, packed, {
    kind: "objects",
    need: "entries",
    take: ({ id, segment, offset }) => copyEntry(segment.pack, id, offset, writer),
  });
  yield writer.header;
  yield* entries;
  for (const id of ids) {
    const blob = source.large.get(id);
    if (blob === undefined) continue;
    for await (const piece of largeEntry(blob.size, wholeLargeBlob(catalog, blob))) yield writer.addPiece(piece);
  }
  yield writer.trailer();
}

/** Copies a stored entry without unpacking it, unless it is a delta whose base is not in the new pack yet. */
export async function copyEntry(pack: PackReader, id: string, offset: number, writer: PackWriter): Promise<Buffer> {
  const stored = await pack.stored(id, offset);
  if (stored && stored.baseId === undefined) return writer.add(id, stored.bytes);
  const base = stored?.baseId === undefined ? undefined : writer.offsetOf(stored.baseId);
  if (stored === undefined || base === undefined) return writer.add(id, formatEntry(await pack.object(id, offset)));
  const { header, bytes } = stored;
  const delta = bytes.subarray(header.length);
  return writer.add(id, Buffer.concat([formatDeltaHeader(header.size, writer.offset - base), delta]));
}

export async function* coalescePieces(pieces: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let held: Buffer[] = [];
  let bytes = 0;
  for await (const piece of pieces) {
    if (bytes > 0 && bytes + piece.length > PIECE_BYTES) {
      yield Buffer.concat(held);
      [held, bytes] = [[], 0];
    }
    if (piece.length > PIECE_BYTES) {
      yield piece;
    } else {
      held.push(piece);
      bytes += piece.length;
    }
  }
  if (bytes > 0) yield Buffer.concat(held);
}
