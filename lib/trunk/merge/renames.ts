import { posix } from "node:path";
import type { FileEntry } from "../../objects/files.ts";
import { objectId } from "../../objects/object.ts";
import type { ObjectReader } from "../../objects/reader.ts";
import { LARGE_BLOB_BYTES } from "../../objects/segment.ts";
import { isRegularFile } from "../../objects/tree.ts";

/** As in Git, a new file is a renamed one if at least half of the larger of the two is common to both. */
const MIN_SIMILARITY = 0.5;

/** Beyond this many pairs, only files that kept their content are recognised. */
const MAX_PAIRS = 1_000_000;

/** How many new files of the same content are considered for one removed file. */
const MAX_COPIES = 100;

/** A long line counts in pieces of this size, so that a change to it does not make all of it differ. */
const PIECE_BYTES = 64;

type Files = ReadonlyMap<string, FileEntry>;

/**
 * Pairs files that one side removed with files that it added, and gives the new path for each old one. Contents are read
 * and compared only for the removed files that are `wanted`.
 */
export async function findRenames(
  reader: ObjectReader,
  { removed, added, wanted }: { removed: Files; added: Files; wanted: ReadonlySet<string> },
): Promise<Map<string, string>> {
  const renames = new Map<string, string>();
  const [sources, targets] = [new Map(removed), new Map(added)];
  const pairUp = (pairs: Pair[]): void => {
    pairs.sort((a, b) => b.score - a.score || Number(keepsName(b)) - Number(keepsName(a)));
    for (const { from, to } of pairs) {
      if (!sources.has(from) || !targets.delete(to)) continue;
      sources.delete(from);
      renames.set(from, to);
    }
  };
  pairUp(identicalPairs(sources, targets, objectId(reader.source.format, { type: "blob", body: Buffer.alloc(0) })));
  pairUp(await similarPairs(reader, new Map([...sources].filter(([path]) => wanted.has(path))), targets));
  return renames;
}

interface Pair {
  from: string;
  to: string;
  score: number;
}

function keepsName({ from, to }: Pair): boolean {
  return posix.basename(from) === posix.basename(to);
}

/** Empty files are all alike, so they are never paired. */
function identicalPairs(sources: Files, targets: Files, emptyBlob: string): Pair[] {
  const keyOf = (file: FileEntry): string => `${isRegularFile(file) || file.mode} ${file.id}`;
  const byContent = new Map<string, string[]>();
  for (const [path, file] of targets) {
    const paths = byContent.get(keyOf(file)) ?? [];
    if (file.id !== emptyBlob && paths.length < MAX_COPIES) byContent.set(keyOf(file), [...paths, path]);
  }
  return [...sources].flatMap(
    ([from, file]) => byContent.get(keyOf(file))?.map((to) => ({ from, to, score: 1 })) ?? [],
  );
}

async function similarPairs(reader: ObjectReader, sources: Files, targets: Files): Promise<Pair[]> {
  if (sources.size * targets.size === 0 || sources.size * targets.size > MAX_PAIRS) return [];
  const regular = (files: Files): [string, FileEntry][] => [...files].filter(([, file]) => isRegularFile(file));
  const [olds, news] = [regular(sources), regular(targets)];
  const sizes = await reader.sizes([...olds, ...news].map(([, { id }]) => id));
  const sizeOf = ({ id }: FileEntry): number => sizes.get(id) ?? 0;
  const couldMatch = (one: FileEntry, other: FileEntry): boolean => {
    const [small, large] = [Math.min(sizeOf(one), sizeOf(other)), Math.max(sizeOf(one), sizeOf(other))];
    return small > 0 && large < LARGE_BLOB_BYTES && small >= large * MIN_SIMILARITY;
  };

  const pairs: Pair[] = [];
  for (const [from, source] of olds) {
    const candidates = news.filter(([, target]) => couldMatch(source, target));
    if (candidates.length === 0) continue;
    const pieces = countPieces(await reader.body(source.id, "blob"));
    const scores = new Map<string, number>();
    for await (const [id, { body }] of reader.each(candidates.map(([, target]) => target.id))) {
      let common = 0;
      for (const [piece, bytes] of countPieces(body)) common += Math.min(bytes, pieces.get(piece) ?? 0);
      scores.set(id, common / Math.max(body.length, sizeOf(source)));
    }
    for (const [to, { id }] of candidates) pairs.push({ from, to, score: scores.get(id) ?? 0 });
  }
  return pairs.filter(({ score }) => score >= MIN_SIMILARITY);
}

const PIECE = new RegExp(`[^\\n]{0,${PIECE_BYTES - 1}}[^]`, "g");

/** Counts how many bytes of the content each distinct line accounts for. */
function countPieces(content: Buffer): Map<string, number> {
  const counts = new Map<string, number>();
  for (const [piece] of content.toString("latin1").replaceAll("\r\n", "\n").matchAll(PIECE)) {
    counts.set(piece, (counts.get(piece) ?? 0) + piece.length);
  }
  return counts;
}
