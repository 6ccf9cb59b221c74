import { parseCommit } from "./commit.ts";
import { bodyAs, type ObjectReader } from "./reader.ts";

/** What a walk needs of a commit. */
export interface CommitNode {
  id: string;
  tree: string;
  parents: readonly string[];
  /** The committer's time. */
  time: number;
}

/** Reads each commit once, however many walks pass it. */
export class CommitGraph {
  private readonly nodes = new Map<string, CommitNode>();

  constructor(readonly reader: ObjectReader) {}

  async load(ids: readonly string[]): Promise<CommitNode[]> {
    const unknown = ids.filter((id) => !this.nodes.has(id));
    if (unknown.length === 1) {
      for (const id of unknown) this.remember(id, await this.reader.body(id, "commit"));
    } else if (unknown.length > 1) {
      for await (const [id, object] of this.reader.each(unknown)) this.remember(id, bodyAs("commit", id, object));
    }
    return ids.map((id) => this.nodes.get(id) as CommitNode);
  }

  private remember(id: string, body: Buffer): void {
    const { tree, parents, committer } = parseCommit(body);
    // A slice of a string keeps all of that string alive, which over a long history adds up.
    const own = (text: string): string => Buffer.from(text, "latin1").toString("latin1");
    this.nodes.set(id, { id, tree: own(tree), parents: parents.map(own), time: committer.time });
  }
}

/** A priority queue of commits, newest first. Commits with equal dates come out in the order they were added. */
export class CommitQueue {
  private readonly oldestFirst: CommitNode[] = [];

  get newest(): CommitNode | undefined {
    return this.oldestFirst.at(-1);
  }

  push(node: CommitNode): void {
    let low = 0;
    for (let high = this.oldestFirst.length; low < high; ) {
      const middle = (low + high) >>> 1;
      if ((this.oldestFirst[middle]?.time ?? 0) < node.time) low = middle + 1;
      else high = middle;
    }
    this.oldestFirst.splice(low, 0, node);
  }

  pop(): CommitNode | undefined {
    return this.oldestFirst.pop();
  }

  some(test: (node: CommitNode) => boolean): boolean {
    return this.oldestFirst.findLast(test) !== undefined;
  }
}

export interface CommitRange {
  from: readonly string[];
  /** These commits and all that they reach are left out. */
  exclude?: readonly string[];
  /** Commits whose parents do not count, as at the edge of a shallow clone. */
  shallow?: ReadonlySet<string>;
  /** Commits older than this are left out, and not walked through. */
  since?: number;
  limit?: number;
}

/** How many more excluded commits are read once the dates say that the walk is done, in case the dates are wrong. */
const SLOP = 5;

/** Newest first. As in Git, dates that are far out of order can let an excluded commit in, but never leave one out. */
export async function walkRange(graph: CommitGraph, range: CommitRange): Promise<CommitNode[]> {
  const { from, exclude = [], shallow, since = 0, limit = Number.POSITIVE_INFINITY } = range;
  const queue = new CommitQueue();
  const queued = new Set<string>();
  const passed = new Map<string, readonly string[]>();
  const excluded = new Set<string>();
  const enqueue = async (ids: readonly string[]): Promise<void> => {
    for (const node of await graph.load(ids)) {
      if (!queued.has(node.id)) queue.push(node);
      queued.add(node.id);
    }
  };
  const markExcluded = (ids: readonly string[]): void => {
    const pending = [...ids];
    for (const id of pending) {
      if (!excluded.has(id)) pending.push(...(passed.get(id) ?? []));
      excluded.add(id);
    }
  };

  markExcluded(exclude);
  await enqueue([...exclude, ...from]);
  const found: CommitNode[] = [];
  let oldest = Number.POSITIVE_INFINITY;
  for (let slop = SLOP, node = queue.pop(); node && slop > 0; node = queue.pop()) {
    if (node.time < since) continue;
    const parents = shallow?.has(node.id) ? [] : node.parents;
    passed.set(node.id, parents);
    if (excluded.has(node.id)) {
      markExcluded(parents);
    } else {
      oldest = Math.min(oldest, node.time);
      if (found.push(node) >= limit && exclude.length === 0) break;
    }
    await enqueue(parents);
    const goesOn = (queue.newest?.time ?? 0) >= oldest || queue.some(({ id }) => !excluded.has(id));
    slop = goesOn ? SLOP : slop - 1;
  }
  return found.filter(({ id }) => !excluded.has(id)).slice(0, limit);
}
