import { gitStream } from "../../git/git.ts";
import type { PackFiles } from "../../git/packs.ts";
import type { Quarantine } from "../../git/quarantine.ts";
import { heldObjects } from "../../git/repository.ts";
import { largeBlobPack } from "../../objects/large.ts";
import type { ObjectReader } from "../../objects/reader.ts";
import type { LargeBlob } from "../../objects/segment.ts";
import type { ByteStream } from "../../store/store.ts";
import type { ProgressListener } from "../writer.ts";
import { indexPack } from "./index-segments.ts";

/** Puts large blobs together, a pack each. Chunks that a blob of about the same size shares are not downloaded. */
export async function assembleLarge(
  reader: ObjectReader,
  { repository }: Quarantine,
  ids: readonly string[],
  onProgress?: ProgressListener,
): Promise<PackFiles[]> {
  const { large } = reader.source;
  const blobsOf = (ids: Iterable<string>): LargeBlob[] => [...ids].flatMap((id) => large.get(id) ?? []);
  const held = blobsOf(await heldObjects(repository, large.keys()));
  const blobs = blobsOf(new Set(ids));
  const total = blobs.reduce((sum, { size }) => sum + size, 0);
  const packs: PackFiles[] = [];
  let done = 0;
  for (const blob of blobs) {
    const [nearest] = held.toSorted((a, b) => Math.abs(a.size - blob.size) - Math.abs(b.size - blob.size));
    const similar = nearest && {
      blob: nearest,
      open: () => gitStream(["cat-file", "blob", nearest.id], repository.git),
    };
    const pack = async function* (): ByteStream {
      let sent = 0;
      for await (const piece of largeBlobPack(reader, blob, { similar, folder: repository.objects })) {
        sent += piece.length;
        onProgress?.(done + Math.min(sent, blob.size - 1), total);
        yield piece;
      }
    };
    packs.push(await indexPack(repository, pack()));
    held.push(blob);
    done += blob.size;
    onProgress?.(done, total);
  }
  return packs;
}
