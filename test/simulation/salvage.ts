import { PackIndex } from "../../lib/objects/pack-index.ts";
import { segmentKey } from "../../lib/objects/segment.ts";
import { readBytes } from "../../lib/store/operations.ts";
import type { Salvager } from "../../lib/trunk/repair/salvage.ts";
import type { History } from "./history.ts";

const INDEX_START = Buffer.from([0xff, 0x74, 0x4f, 0x63, 0, 0, 0, 2]);

/** Stands in for Git in a repair. It finds the objects that the stored segments list, and those in `clone`. */
export function modelSalvager(history: History, clone: ReadonlySet<string>): Salvager {
  return async ({ source, segments, roots }) => {
    const idsIn = async (segmentIds: string[]) => {
      const ids: string[] = [];
      for (const id of segmentIds) {
        const bytes = await readBytes(source.store, segmentKey(id));
        if (bytes) ids.push(...new PackIndex(bytes.subarray(bytes.lastIndexOf(INDEX_START)), "sha1").ids());
      }
      return ids;
    };
    const live = new Set(await idsIn(segments.sound.map(({ id }) => id)));
    for (const id of source.large.keys())
      if (history.large.get(id)?.parts.every((part) => live.has(part))) live.add(id);
    const orphaned = await idsIn(segments.orphans);
    const found = new Set([...live, ...orphaned, ...(await idsIn(segments.retired)), ...clone]);
    const isWhole = (id: string, among = found) => [...history.closure([id])].every((link) => among.has(link));
    return {
      isIntact: segments.broken.length === 0 && roots.every((id) => isWhole(id, live)),
      whole: async (ids) => new Set(ids.filter((id) => isWhole(id))),
      clonedBranches: async () => new Map(),
      async unnamedCommits(tips, known) {
        const covered = history.closure(known.filter((id) => isWhole(id)));
        return [...tips, ...orphaned].filter((id) => history.commits.includes(id) && isWhole(id) && !covered.has(id));
      },
      pack: (layers, store) => history.storeAll(layers.flat(), store),
    };
  };
}
