import { bodyAs, type ObjectReader } from "./reader.ts";
import { parseNewEntries, parseTree, typeOfMode } from "./tree.ts";

/** Returns those of the ids that the receiver has. It must also have everything that is reachable from them. */
export type ReceiverHas = (ids: string[]) => Promise<ReadonlySet<string>> | ReadonlySet<string>;

export interface ContentsRequest {
  /** The trees of the commits that are sent. */
  roots: readonly string[];
  /** Trees that were asked for by id, and are sent in any case. As in Git, their entries are at depth 0. */
  wantedTrees: readonly string[];
  /** The trees of the newest commits that the other side has. */
  heldRoots?: readonly string[];
  has?: ReceiverHas;
  /** Leaves out what lies this deep and deeper. A root is at depth 0. Default: no limit. */
  depth?: number;
  /** Leaves out blobs of this size and up. Default: no limit. */
  blobLimit?: number;
}

/** The ids of the trees at one depth, each with a path at which it was found. */
type Level = Map<string, string>;

/**
 * The trees and blobs to send. It goes a level of folders at a time, across all commits, so that it takes few rounds of
 * requests. Of the trees that the other side has, it reads only those at a path where something has changed.
 */
export async function selectContents(
  reader: ObjectReader,
  request: ContentsRequest,
): Promise<{ trees: string[]; blobs: string[] }> {
  const { depth = Number.POSITIVE_INFINITY, blobLimit = Number.POSITIVE_INFINITY } = request;
  const walk = new ContentsWalk(reader, request.has, blobLimit > 0);
  for (const id of request.heldRoots ?? []) walk.markHeld(id, "tree", "");
  for (const id of request.roots) walk.markWanted(id, "tree", "");
  if (depth > 0) await walk.expand(new Map(request.wantedTrees.map((id) => [id, ""])));

  const trees: string[][] = [];
  const blobs: string[][] = [];
  for (let at = 0; at < depth && !walk.isDone; at++) {
    const level = await walk.takeLevel();
    trees.push([...level.trees.keys()]);
    blobs.push(level.blobs);
    if (at + 1 === depth) break;
    await walk.expandHeld(new Set(level.trees.values()));
    await walk.expand(level.trees);
  }
  return { trees: trees.flat(), blobs: await smallerThan(reader, blobs.flat(), blobLimit) };
}

class ContentsWalk {
  private readonly seen = new Set<string>();
  /** The objects found so far for the next level. */
  private trees: Level = new Map();
  private blobs: string[] = [];
  private held: Level = new Map();

  constructor(
    private readonly reader: ObjectReader,
    private readonly has: ReceiverHas | undefined,
    private readonly withBlobs: boolean,
  ) {}

  get isDone(): boolean {
    return this.trees.size + this.blobs.length === 0;
  }

  markWanted(id: string, type: string, path: string): void {
    if (type === "commit" || (type === "blob" && !this.withBlobs) || this.seen.has(id)) return;
    this.seen.add(id);
    if (type === "tree") this.trees.set(id, path);
    else this.blobs.push(id);
  }

  markHeld(id: string, type: string, path: string): void {
    if (type === "commit") return;
    this.seen.add(id);
    if (type === "tree") this.held.set(id, path);
  }

  async takeLevel(): Promise<{ trees: Level; blobs: string[] }> {
    const { trees, blobs } = this;
    [this.trees, this.blobs] = [new Map(), []];
    const held = await this.has?.([...trees.keys(), ...blobs]);
    for (const id of held ?? []) trees.delete(id);
    return { trees, blobs: blobs.filter((id) => !held?.has(id)) };
  }

  async expand(trees: Level): Promise<void> {
    const { format } = this.reader.source;
    const lastAt = new Map<string, Buffer>();
    for await (const [id, object] of this.reader.each([...trees.keys()])) {
      const path = trees.get(id) ?? "";
      const body = bodyAs("tree", id, object);
      for (const entry of parseNewEntries(body, lastAt.get(path), format)) {
        this.markWanted(entry.id, typeOfMode(entry.mode), `${path}/${entry.name}`);
      }
      lastAt.set(path, body);
    }
  }

  async expandHeld(paths: ReadonlySet<string>): Promise<void> {
    const held = this.held;
    this.held = new Map();
    const ids = [...held].filter(([, path]) => paths.has(path)).map(([id]) => id);
    for await (const [id, object] of this.reader.each(ids)) {
      for (const entry of parseTree(bodyAs("tree", id, object), this.reader.source.format)) {
        this.markHeld(entry.id, typeOfMode(entry.mode), `${held.get(id)}/${entry.name}`);
      }
    }
  }
}

async function smallerThan(reader: ObjectReader, blobs: string[], limit: number): Promise<string[]> {
  if (limit === Number.POSITIVE_INFINITY) return blobs;
  const sizes = await reader.sizes(blobs);
  return blobs.filter((id) => (sizes.get(id) ?? 0) < limit);
}
