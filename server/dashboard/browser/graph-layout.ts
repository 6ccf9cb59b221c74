import type { Job } from "../../../lib/ci/view.ts";
import type { OutlinedJob } from "../answers.ts";

/** In pixels, as graph.css has them. */
export const BOX_WIDTH = 224;
const ROW = 40;
const CAPTION = 26;
const MAX_ROWS = 6.5;
const GAP = { x: 56, y: 20 };

/** A job of the workflow's file, with the jobs that it has become so far: several for a matrix or a call. */
export interface Box extends OutlinedJob {
  jobs: Job[];
  hasCaption: boolean;
  x: number;
  y: number;
  height: number;
}

export interface Edge {
  from: string;
  to: string;
  /** For SVG. */
  path: string;
}

export interface Layout {
  boxes: Box[];
  edges: Edge[];
  /** The least `y`, which may be below zero. */
  top: number;
  width: number;
  height: number;
}

/** A vertical range of one column that is occupied by a box, or by a line passing through. */
interface Taken {
  column: number;
  top: number;
  bottom: number;
}

/** Puts each job in the column after the last job that it needs, as level with those jobs as space allows. */
export function layOut(outline: readonly OutlinedJob[], jobs: readonly Job[]): Layout {
  const nodes = assignColumns(nodesOf(outline, jobs));
  const boxes = new Map<string, Box>();
  const taken: Taken[] = [];
  const edges: Edge[] = [];
  for (const { column, direct, ...node } of nodes) {
    const own = jobs.filter(({ id }) => rootOf(id) === node.id);
    const hasCaption = own.some(({ id }) => id !== node.id);
    const height = Math.min(Math.max(own.length, 1), MAX_ROWS) * ROW + (hasCaption ? CAPTION : 0);
    const needed = direct.flatMap((id) => boxes.get(id) ?? []);
    const level = needed.length > 0 ? Math.min(...needed.map(portOf)) - portOf({ y: 0, hasCaption }) : 0;
    const y = firstFreeY(taken, { column, top: level, bottom: level + height });
    const box = { ...node, jobs: own, hasCaption, x: column * (BOX_WIDTH + GAP.x), y, height };
    boxes.set(node.id, box);
    edges.push(...needed.map((from) => edgeOf(from, box)));

    taken.push({ column, top: y, bottom: y + height });
    // A line keeps half the distance that a box does.
    const reach = nodes.findLast((other) => other.direct.includes(node.id))?.column ?? 0;
    for (let passed = column + 1; passed < reach; passed++) {
      taken.push({ column: passed, top: portOf(box) + GAP.y / 2, bottom: portOf(box) - GAP.y / 2 });
    }
  }
  return withBounds([...boxes.values()], edges);
}

/** Sorts the jobs by column. `direct` omits the needs that another need implies, whose lines would be redundant. */
function assignColumns(nodes: readonly OutlinedJob[]): (OutlinedJob & { column: number; direct: string[] })[] {
  const seen = new Map<string, { column: number; ancestors: Set<string> }>();
  return nodes
    .map((node) => {
      const needed = node.needs.flatMap((id) => seen.get(id) ?? []);
      const implied = new Set(needed.flatMap(({ ancestors }) => [...ancestors]));
      const column = Math.max(0, ...needed.map((other) => other.column + 1));
      seen.set(node.id, { column, ancestors: new Set([...implied, ...node.needs]) });
      return { ...node, column, direct: node.needs.filter((id) => !implied.has(id)) };
    })
    .sort((one, other) => one.column - other.column);
}

function firstFreeY(taken: readonly Taken[], wanted: Taken): number {
  const others = taken.filter(({ column }) => column === wanted.column).sort((one, other) => one.top - other.top);
  const height = wanted.bottom - wanted.top;
  return others.reduce(
    (y, { top, bottom }) => (y + height + GAP.y > top ? Math.max(y, bottom + GAP.y) : y),
    wanted.top,
  );
}

function withBounds(boxes: Box[], edges: Edge[]): Layout {
  const top = Math.min(0, ...boxes.map(({ y }) => y));
  const width = Math.max(0, ...boxes.map(({ x }) => x + BOX_WIDTH));
  return { boxes, edges, top, width, height: Math.max(0, ...boxes.map(({ y, height }) => y + height)) - top };
}

/** Lists the jobs in dependency order. Those missing from the outline are taken from the run. */
function nodesOf(outline: readonly OutlinedJob[], jobs: readonly Job[]): OutlinedJob[] {
  const nodes = new Map(outline.map((node) => [node.id, node]));
  for (const job of jobs) {
    const id = rootOf(job.id);
    if (!nodes.has(id)) nodes.set(id, { id, name: id, needs: [...new Set(job.needs.map(rootOf))] });
  }
  return [...nodes.values()];
}

function rootOf(id: string): string {
  return id.replace(/[./].*/s, "");
}

/** The height at which lines meet a box: the middle of its first row. */
function portOf({ y, hasCaption }: Pick<Box, "y" | "hasCaption">): number {
  return y + (hasCaption ? CAPTION : 0) + ROW / 2;
}

function edgeOf(from: Box, to: Box): Edge {
  const [start, end, bend] = [portOf(from), portOf(to), to.x - GAP.x / 2];
  const path = `M${from.x + BOX_WIDTH} ${start}H${to.x - GAP.x}C${bend} ${start} ${bend} ${end} ${to.x} ${end}`;
  return { from: from.id, to: to.id, path };
}
