import { TrunksError } from "../../errors.ts";
import { parseCommit } from "../../objects/commit.ts";
import { objectId } from "../../objects/object.ts";
import { formatEntry } from "../../objects/pack-entry.ts";
import { packObjects } from "../../objects/pack-writer.ts";
import { LARGE_BLOB_BYTES, type LargeBlob, type SegmentDraft, type SegmentOutline } from "../../objects/segment.ts";
import { PackFile } from "../../objects/spool.ts";
import { MODE, parseTree } from "../../objects/tree.ts";
import { withScratch } from "../../scratch.ts";
import { requireHeld, type UploadObjects } from "../push.ts";
import type { LocalObjects } from "./local-objects.ts";

/** The local objects that a push of one commit must upload. */
export interface OutgoingObjects extends SegmentOutline {
  /** Commits, trees and blobs that go into a pack. */
  packed: string[];
  /** Every id that its trees refer to. */
  named: Set<string>;
}

interface StoredObjects {
  /** Commits in the storage that reach every object which the new commits need and which is not uploaded. */
  bases: readonly string[];
  /** Local objects that `bases` reach. */
  sent?: ReadonlySet<string>;
}

/** Finds the local objects that `tip` reaches. The walk stops at objects that the storage already has. */
export async function findOutgoingObjects(
  objects: LocalObjects,
  tip: string,
  { bases, sent }: StoredObjects,
): Promise<OutgoingObjects> {
  const isNew = (id: string): boolean => objects.local.has(id) && !sent?.has(id) && !bases.includes(id);
  const outgoing: OutgoingObjects = { tips: [tip], roots: [], bases: [...bases], packed: [], named: new Set() };
  const found = new Set([tip].filter(isNew));
  for (const id of found) {
    const { type, size = 0 } = objects.local.get(id) ?? {};
    if (type !== "blob" || size < LARGE_BLOB_BYTES) outgoing.packed.push(id);
    if (type === "commit") {
      const { tree, parents } = parseCommit(await objects.body(id, type));
      if (!parents.some(isNew)) outgoing.roots.push(id);
      for (const next of [tree, ...parents].filter(isNew)) found.add(next);
    } else if (type === "tree") {
      for (const entry of parseTree(await objects.body(id, type), objects.source.format)) {
        if (entry.mode === MODE.submodule) continue;
        outgoing.named.add(entry.id);
        if (isNew(entry.id)) found.add(entry.id);
      }
    }
  }
  return outgoing;
}

export function uploadLocalObjects(
  objects: LocalObjects,
  { packed, named, ...outline }: OutgoingObjects,
): UploadObjects {
  return async (_, store) => {
    await requireHeld(objects.trunk, outline.bases);
    if (packed.length === 0) return [];
    const large = await storeLarge(objects, [...named], store);
    await withPack(objects, packed, (files) => store({ kind: "objects", ...files, ...outline }));
    return large;
  };
}

async function storeLarge(
  objects: LocalObjects,
  ids: string[],
  store: Parameters<UploadObjects>[1],
): Promise<LargeBlob[]> {
  const { trunk } = objects;
  const held = ids.flatMap((id) => trunk.state.large.get(id) ?? []);
  const blobs = ids.flatMap((id) => {
    const { type, size = 0 } = objects.local.get(id) ?? {};
    const isNew = type === "blob" && size >= LARGE_BLOB_BYTES && !trunk.state.large.has(id);
    return isNew ? { id, size, open: () => objects.stream(id) } : [];
  });
  if (blobs.length === 0) return held;
  const { storeAsChunks } = await import("../../objects/large.ts");
  return [...held, ...(await withScratch((folder) => storeAsChunks(trunk.reader(), blobs, { folder, store })))];
}

/** Objects in memory are packed in memory, so no disk is needed. Objects on disk may not fit, and go to a file. */
async function withPack(
  objects: LocalObjects,
  ids: readonly string[],
  use: (files: Pick<SegmentDraft, "pack" | "index">) => Promise<void>,
): Promise<void> {
  const { format } = objects.source;
  if (objects.folder === undefined) return use(packObjects(format, await objects.readMany(ids)));
  await withScratch(async (folder) => {
    const pack = await PackFile.create(format, folder);
    try {
      for await (const [id, object] of objects.each(ids)) {
        if (objectId(format, object) !== id) {
          const message = `the local object ${id} in ${objects.folder} does not match its id. Nothing was pushed.`;
          throw new TrunksError("damaged", message);
        }
        await pack.add(id, formatEntry(object));
      }
      await use({ index: await pack.finish(), pack: pack.spool.path });
    } finally {
      await pack.spool.close();
    }
  });
}
