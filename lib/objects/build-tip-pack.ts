import { CommitGraph, walkRange } from "./commit-graph.ts";
import { copyEntry } from "./pack-stream.ts";
import { PackWriter } from "./pack-writer.ts";
import type { ObjectReader } from "./reader.ts";
import type { RepoView } from "./repo-view.ts";
import { selectContents } from "./select-contents.ts";
import { TIP_PACK_COMMITS } from "./tip-pack.ts";
import { tagsOn } from "./upload/selection.ts";
import { visitObjects } from "./visit.ts";

/** What the commits before the tip may add to the pack, as a share of the tip's own size. */
const EARLIER_SHARE = 0.25;

/**
 * Packs a commit with its files and tags, but without large blobs. Some objects of the commits before it follow, since
 * most branches start at one of those. Returns `undefined` if the commit alone takes more than `maxBytes`.
 */
export async function buildTipPack(
  reader: ObjectReader,
  state: RepoView,
  { commit, maxBytes }: { commit: string; maxBytes: number },
): Promise<{ pack: Buffer; index: Buffer } | undefined> {
  const graph = new CommitGraph(reader);
  const own = await objectsOf(graph, state, [commit], new Set());
  // This is only a lower bound, because a delta whose base is left out is stored whole. But it downloads no file.
  if ((await storedBytes(reader, own)) > maxBytes) return undefined;

  const entries = new Map<string, Buffer>();
  // The number of entries is not known yet, so this writer only keeps track of the offsets for deltas.
  const draft = new PackWriter(state.objectFormat, 0);
  const addUpTo = async (ids: ReadonlySet<string>, limit: number): Promise<boolean> => {
    const copies = visitObjects<[string, Buffer]>(reader.catalog, ids, {
      kind: "objects",
      need: "entries",
      take: async ({ id, segment, offset }) => [id, await copyEntry(segment.pack, id, offset, draft)],
    });
    for await (const [id, entry] of copies) {
      if (draft.offset > limit) return false;
      // An entry is a slice of a larger download, which a copy does not keep in memory.
      entries.set(id, Buffer.from(entry));
    }
    return true;
  };
  if (!(await addUpTo(own, maxBytes))) return undefined;
  const recent = (await walkRange(graph, { from: [commit], limit: TIP_PACK_COMMITS })).map(({ id }) => id);
  await addUpTo(await objectsOf(graph, state, recent, own), Math.min(draft.offset * (1 + EARLIER_SHARE), maxBytes));

  const writer = new PackWriter(state.objectFormat, entries.size);
  for (const [id, entry] of entries) writer.add(id, entry);
  return { pack: Buffer.concat([writer.header, ...entries.values(), writer.trailer()]), index: writer.index() };
}

/** These commits with their tags, trees and packed blobs, less the objects in `held`. */
async function objectsOf(
  graph: CommitGraph,
  state: RepoView,
  commits: readonly string[],
  held: ReadonlySet<string>,
): Promise<Set<string>> {
  const { reader } = graph;
  const roots = (await graph.load(commits)).map(({ tree }) => tree);
  const has = (ids: string[]): Set<string> => new Set(ids.filter((id) => held.has(id)));
  const { trees, blobs } = await selectContents(reader, { roots, wantedTrees: [], has });
  const tags = await tagsOn(reader, state, new Set(commits));
  return new Set([commits, tags, trees, blobs].flat().filter((id) => !held.has(id) && !reader.source.large.has(id)));
}

async function storedBytes({ catalog }: ObjectReader, ids: ReadonlySet<string>): Promise<number> {
  let bytes = 0;
  for (const { segment, offset } of (await catalog.withRecovery(() => catalog.locate(ids, "objects"))).values()) {
    const { start, end } = segment.pack.extent(offset);
    // Without the whole index, an entry's end is only a guess.
    if (segment.index.whole) bytes += end - start;
  }
  return bytes;
}
