import { gitStream } from "../../git/git.ts";
import type { PackFiles } from "../../git/packs.ts";
import type { Quarantine } from "../../git/quarantine.ts";
import { heldObjects } from "../../git/repository.ts";
import { largeBlobPack, readRecipe } from "../../objects/large.ts";
import { packOf } from "../../objects/pack-stream.ts";
import type { ObjectReader } from "../../objects/reader.ts";
import type { LargeBlob } from "../../objects/segment.ts";
import type { ByteStream } from "../../store/store.ts";
import type { ProgressListener } from "../writer.ts";
import { indexPack } from "./index-segments.ts";

/** Every Git command opens the index of every pack, so a pack for each of many files would slow them all down. */
const BLOBS_PER_PACK = 256;

/** Puts large blobs together. Chunks that a blob of about the same size shares are not downloaded. */
export async function assembleLarge(
  reader: ObjectReader,
  { repository }: Quarantine,
  ids: readonly string[],
  onProgress?: ProgressListener,
): Promise<PackFiles[]> {
  const { large } = reader.source;
  const blobsOf = (ids: Iterable<string>): LargeBlob[] => [...ids].flatMap((id) => large.get(id) ?? []);
  const bySize = blobsOf(await heldObjects(repository, large.keys())).sort((a, b) => a.size - b.size);
  // In the order in which they were stored, so that what is read ahead for one blob serves the next.
  const wanted = new Set(ids);
  const blobs = [...large.values()].filter(({ id }) => wanted.has(id));
  const total = totalSize(blobs);
  const packs: PackFiles[] = [];
  let done = 0;
  const receive = async (contents: readonly LargeBlob[], pack: ByteStream): Promise<void> => {
    const size = totalSize(contents);
    const reported = async function* (): ByteStream {
      let sent = 0;
      for await (const piece of pack) {
        sent += piece.length;
        onProgress?.(done + Math.min(sent, size - 1), total);
        yield piece;
      }
    };
    packs.push(await indexPack(repository, reported()));
    done += size;
    onProgress?.(done, total);
  };
  /** Blobs that share no chunks with their nearest, and so can go into one pack. */
  const waiting: LargeBlob[] = [];
  const receiveWaiting = async (): Promise<void> => {
    const group = waiting.splice(0);
    if (group.length > 0) await receive(group, packOf(reader, new Set(group.map(({ id }) => id))));
  };

  for (const blob of blobs) {
    const nearest = insertBySize(bySize, blob);
    if (nearest && (await sharesChunks(reader, blob, nearest))) {
      if (waiting.includes(nearest)) await receiveWaiting();
      const similar = { blob: nearest, open: () => gitStream(["cat-file", "blob", nearest.id], repository.git) };
      await receive([blob], largeBlobPack(reader, blob, { similar, folder: repository.objects }));
    } else if (waiting.push(blob) === BLOBS_PER_PACK) {
      await receiveWaiting();
    }
  }
  await receiveWaiting();
  return packs;
}

/** Returns the blob that was nearest to it in size. */
function insertBySize(bySize: LargeBlob[], blob: LargeBlob): LargeBlob | undefined {
  let rank = 0;
  for (let high = bySize.length; rank < high; ) {
    const middle = (rank + high) >>> 1;
    if ((bySize[middle]?.size ?? 0) < blob.size) rank = middle + 1;
    else high = middle;
  }
  const [smaller, larger] = [bySize[rank - 1], bySize[rank]];
  bySize.splice(rank, 0, blob);
  if (!smaller || !larger) return smaller ?? larger;
  return blob.size - smaller.size < larger.size - blob.size ? smaller : larger;
}

async function sharesChunks(reader: ObjectReader, blob: LargeBlob, other: LargeBlob): Promise<boolean> {
  // The other blob is only a shortcut, and may have been collected meanwhile.
  const others = new Set((await readRecipe(reader, other).catch(() => [])).map(({ id }) => id));
  return (await readRecipe(reader, blob)).some(({ id }) => others.has(id));
}

function totalSize(blobs: readonly LargeBlob[]): number {
  return blobs.reduce((sum, { size }) => sum + size, 0);
}
