import type { SegmentCache } from "../../lib/objects/cache.ts";
import { parseCommit } from "../../lib/objects/commit.ts";
import { largeEntry } from "../../lib/objects/large-entry.ts";
import { wholeLargeBlob } from "../../lib/objects/large-reader.ts";
import { formatEntry } from "../../lib/objects/pack-entry.ts";
import { coalescePieces } from "../../lib/objects/pack-stream.ts";
import { PackWriter } from "../../lib/objects/pack-writer.ts";
import { bodyAs, ObjectReader } from "../../lib/objects/reader.ts";
import { parseTree, typeOfMode } from "../../lib/objects/tree.ts";
import { prepareShallowClone } from "../../lib/objects/upload/shallow-clone.ts";
import { visitObjects } from "../../lib/objects/visit.ts";
import type { TrunkRepo } from "../../lib/trunk/index.ts";
import { KeptCheckout, KeptCheckoutWriter } from "./kept-checkout.ts";

/**
 * A pack of one commit with its trees and files, and nothing else. Only what the repo's last checkout lacks is read from
 * the storage, and this checkout is then kept in its place.
 */
export async function* checkoutPack(trunk: TrunkRepo, commit: string, cache?: SegmentCache): AsyncGenerator<Buffer> {
  // The commit always comes from the repo as it is now. A repo holds all that its commits lead to, so no object that is
  // reached from here can have been purged.
  await trunk.require({ lookahead: 2 });
  // The trunk's own reader would hold on to what it has read for as long as the runner watches the repo.
  const reader = new ObjectReader(trunk.source());
  const kept = await KeptCheckout.open(cache, trunk);
  try {
    if (kept.isEmpty) await prepareShallowClone(trunk.state, reader, [commit]);
    const { tree } = parseCommit(await reader.body(commit, "commit"));
    const ids = [commit, ...(await contentsOf(tree, reader, kept))];
    const next = await KeptCheckoutWriter.start(cache, trunk);
    const pack = new PackWriter(reader.source.format, ids.length);
    let isWhole = false;
    try {
      yield* coalescePieces(packEntries(ids, { reader, kept, next, pack }));
      isWhole = true;
    } finally {
      await next.end(isWhole ? "keep" : "discard");
    }
    yield pack.trailer();
  } finally {
    await kept.close();
  }
}

/** The ids of a tree and of all under it. It goes a level at a time, so that it takes few rounds of requests. */
async function contentsOf(root: string, reader: ObjectReader, kept: KeptCheckout): Promise<string[]> {
  const [trees, blobs] = [new Set([root]), new Set<string>()];
  for (let level = [root]; level.length > 0; ) {
    const below: string[] = [];
    const expand = (body: Buffer): void => {
      for (const { id, mode } of parseTree(body, reader.source.format)) {
        if (typeOfMode(mode) === "blob") blobs.add(id);
        if (typeOfMode(mode) !== "tree" || trees.has(id)) continue;
        trees.add(id);
        below.push(id);
      }
    };
    const missing: string[] = [];
    for (const id of level) {
      const tree = await kept.get(id);
      if (tree) expand(bodyAs("tree", id, tree));
      else missing.push(id);
    }
    for await (const [id, tree] of reader.each(missing)) expand(bodyAs("tree", id, tree));
    level = below;
  }
  return [...trees, ...blobs];
}

interface Packing {
  reader: ObjectReader;
  kept: KeptCheckout;
  next: KeptCheckoutWriter;
  pack: PackWriter;
}

/** The pack without its trailer. */
async function* packEntries(ids: readonly string[], { reader, kept, next, pack }: Packing): AsyncGenerator<Buffer> {
  const { catalog, source } = reader;
  yield pack.header;
  const missing: string[] = [];
  for (const id of ids.filter((id) => !source.large.has(id))) {
    const found = await kept.get(id);
    if (found) {
      await next.add(id, found.entry);
      yield pack.addPiece(found.entry);
    } else {
      missing.push(id);
    }
  }

  // A delta is resolved, since the next checkout may need it without its base.
  const fetched = visitObjects(catalog, missing, {
    kind: "objects",
    need: "objects",
    async take({ id, segment, offset }) {
      const stored = await segment.pack.stored(id, offset);
      const isWhole = stored && stored.baseId === undefined;
      return { id, entry: isWhole ? stored.bytes : formatEntry(await segment.pack.object(id, offset)) };
    },
  });
  for await (const { id, entry } of fetched) {
    await next.add(id, entry);
    yield pack.addPiece(entry);
  }

  for (const blob of ids.flatMap((id) => source.large.get(id) ?? [])) {
    for await (const piece of largeEntry(blob.size, wholeLargeBlob(catalog, blob))) yield pack.addPiece(piece);
  }
}
