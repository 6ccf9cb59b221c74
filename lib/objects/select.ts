import { CommitGraph, type CommitNode, CommitQueue } from "./commit-graph.ts";
import type { ObjectType } from "./object.ts";
import type { ObjectReader } from "./reader.ts";
import { type ContentsRequest, type ReceiverHas, selectContents } from "./select-contents.ts";
import { parseTag } from "./tag.ts";

/** Objects by type. Annotated tags are followed, so what they point to is listed too. */
export async function sortByType(reader: ObjectReader, ids: readonly string[]): Promise<Record<ObjectType, string[]>> {
  const sorted: Record<ObjectType, string[]> = { commit: [], tree: [], blob: [], tag: [] };
  const seen = new Set(ids);
  for (let pending = [...seen]; pending.length > 0; ) {
    const targets: string[] = [];
    for (const [id, type] of await reader.types(pending)) sorted[type].push(id);
    const tags = new Set(sorted.tag);
    for await (const [, { body }] of reader.each(pending.filter((id) => tags.has(id)))) {
      const { object } = parseTag(body);
      if (!seen.has(object)) targets.push(object);
      seen.add(object);
    }
    pending = targets;
  }
  return sorted;
}

/** The objects reachable from `wants` that the receiver lacks. It calls `has` a few times, with many ids each time. */
export async function selectMissing(
  reader: ObjectReader,
  wants: readonly string[],
  has: ReceiverHas,
  { blobLimit }: Pick<ContentsRequest, "blobLimit"> = {},
): Promise<Set<string>> {
  const graph = new CommitGraph(reader);
  const wanted = await sortByType(reader, wants);
  const held = await has(Object.values(wanted).flat());
  const lacking = (ids: string[]): string[] => ids.filter((id) => !held.has(id));
  const commits = await missingCommits(graph, lacking(wanted.commit), has);
  const { trees, blobs } = await selectContents(reader, {
    roots: commits.map(({ tree }) => tree),
    wantedTrees: lacking(wanted.tree),
    has,
    blobLimit,
  });
  return new Set([...lacking(Object.values(wanted).flat()), ...commits.map(({ id }) => id), ...trees, ...blobs]);
}

/** Each call of `has` may start a Git process, so the walk asks about commits in batches that grow each round. */
async function missingCommits(graph: CommitGraph, tips: readonly string[], has: ReceiverHas): Promise<CommitNode[]> {
  const isHeld = new Map(tips.map((id) => [id, false]));
  const missing = new Map<string, CommitNode>();
  for (let open = tips, stride = 8; open.length > 0; stride *= 4) {
    const asked = (await firstAncestors(graph, open, stride + open.length, isHeld)).filter((id) => !isHeld.has(id));
    const held = asked.length > 0 ? await has(asked) : new Set();
    for (const id of asked) isHeld.set(id, held.has(id));

    const pending = [...open];
    const unanswered = new Set<string>();
    for (const id of pending) {
      if (!isHeld.has(id)) unanswered.add(id);
      if (isHeld.get(id) !== false || missing.has(id)) continue;
      const [node] = (await graph.load([id])) as [CommitNode];
      missing.set(id, node);
      pending.push(...node.parents);
    }
    open = [...unanswered];
  }
  return [...missing.values()];
}

/** `from` and the parents of its newest `count` ancestors, stopping at the commits that `has` was asked about. */
async function firstAncestors(
  graph: CommitGraph,
  from: readonly string[],
  count: number,
  answered: ReadonlyMap<string, boolean>,
): Promise<string[]> {
  const found = new Set(from);
  const queue = new CommitQueue();
  for (const node of await graph.load(from)) queue.push(node);
  for (let left = count, node = queue.pop(); node && left > 0; left--, node = queue.pop()) {
    for (const parent of await graph.load(node.parents.filter((id) => !found.has(id) && !answered.has(id)))) {
      found.add(parent.id);
      queue.push(parent);
    }
  }
  return [...found];
}
