import { mapConcurrently } from "../../concurrently.ts";
import { hasCode } from "../../errors.ts";
import { editTree, type WritableObjects } from "../../objects/edit-tree.ts";
import { changedFiles, type FileChange, type FileEntry, isSameFile, TreeLookup } from "../../objects/files.ts";
import { isRegularFile, MODE } from "../../objects/tree.ts";
import { mergeLines, type Versions } from "./merge-lines.ts";
import { findRenames } from "./renames.ts";
import type { MergeRequest, MergeResult, MergeSide } from "./three-way.ts";

/** A larger file is merged as a binary one is, since all three versions would have to be in memory. */
const MAX_TEXT_BYTES = 64 * 1024 * 1024;

/** The ids are those of trees, and `undefined` is the empty tree. */
export interface TreeMergeRequest extends MergeRequest<string | undefined> {
  base: string | undefined;
  /** The side that wins each conflict. Changes that do not conflict are merged either way. */
  keep?: MergeSide;
}

/**
 * The three-way merge of trees, without Git. It merges text by lines and follows renamed files. Beyond `git merge -X`,
 * `keep` also decides between a change and a removal, two new names, two kinds of file, and a file and a folder.
 * It reads only the folders that `ours` changed, unless it must look for a file that `theirs` may have renamed.
 */
export async function mergeTrees(objects: WritableObjects, request: TreeMergeRequest): Promise<MergeResult> {
  const merge = new TreeMerge(objects, request);
  await merge.run();
  const conflicts = [...merge.conflicts].sort();
  if (conflicts.length > 0 && !request.keep) return { conflicts };
  return { tree: await editTree(objects, request.theirs, merge.edits), conflicts };
}

type FileVersions = Versions<FileEntry | undefined>;

/** Applies our changes to their tree. */
class TreeMerge {
  readonly edits = new Map<string, FileEntry | undefined>();
  readonly conflicts = new Set<string>();
  readonly #keep: MergeSide;
  readonly #theirs: TreeLookup;
  /** The files that we changed and that are still to be merged. */
  readonly #files = new Map<string, FileVersions>();

  constructor(
    private readonly objects: WritableObjects,
    private readonly request: TreeMergeRequest,
  ) {
    this.#keep = request.keep ?? "ours";
    this.#theirs = new TreeLookup(objects, request.theirs);
  }

  async run(): Promise<void> {
    const changes = await changedFiles(this.objects, this.request.base, this.request.ours);
    const found = await mapConcurrently(changes, 16, ({ path }) => this.#theirs.file(path));
    for (const [at, { path, before, after }] of changes.entries()) {
      this.#files.set(path, { base: before, ours: after, theirs: found[at] });
    }
    await this.#followRenames(changes);
    for (const [path, versions] of this.#files) {
      const merged = await this.#mergeFile(path, versions);
      if (!isSameFile(merged, await this.#theirs.file(path))) this.edits.set(path, merged);
    }
    await this.#separateFilesFromFolders();
  }

  /** A rename matters only if the other side changed the file too. Its three versions are then merged at the new path. */
  async #followRenames(ourChanges: readonly FileChange[]): Promise<void> {
    const contested = [...this.#files].filter(([, { base, theirs }]) => base && !isSameFile(base, theirs));
    const removedBy = (side: MergeSide): Set<string> =>
      new Set(contested.flatMap(([path, versions]) => (versions[side] ? [] : path)));
    const { base, theirs } = this.request;
    const ourRenames = await this.#renamesAmong(async () => ourChanges, removedBy("ours"));
    const theirRenames = await this.#renamesAmong(() => changedFiles(this.objects, base, theirs), removedBy("theirs"));

    for (const [path, versions] of contested) {
      const [ourPath, theirPath] = [ourRenames.get(path), theirRenames.get(path)];
      const newPath = ourPath ?? theirPath;
      if (newPath === undefined) continue;
      const ours = ourPath === undefined ? versions.ours : this.#files.get(ourPath)?.ours;
      const theirs = theirPath === undefined ? versions.theirs : await this.#theirs.file(theirPath);
      const moved = { base: versions.base, ours, theirs };
      if (ourPath === theirPath) {
        this.#files.set(newPath, moved);
      } else if ([ourPath, theirPath].some((to) => to && this.#files.get(to)?.ours && this.#files.get(to)?.theirs)) {
        // The other side has another file at the new path, so both paths are merged as if nothing was renamed.
        this.conflicts.add(newPath);
      } else {
        const kept = (this.#keep === "ours" ? ourPath : theirPath) ?? newPath;
        // One side renamed the file, and the other removed it or gave it another name.
        const isDisputed = !versions.ours && !versions.theirs;
        if (isDisputed) this.conflicts.add(kept);
        for (const old of [path, ourPath, theirPath]) if (old !== undefined) this.#settle(old, undefined);
        if (ours && theirs) this.#files.set(kept, moved);
        else this.#settle(kept, moved[this.#keep]);
      }
    }
  }

  #settle(path: string, file: FileEntry | undefined): void {
    this.#files.set(path, { base: file, ours: file, theirs: file });
  }

  async #renamesAmong(list: () => Promise<readonly FileChange[]>, wanted: Set<string>): Promise<Map<string, string>> {
    if (wanted.size === 0) return new Map();
    const find = async (): Promise<Map<string, string>> => {
      const changes = await list();
      const removed = new Map(changes.flatMap(({ path, before, after }) => (before && !after ? [[path, before]] : [])));
      const added = new Map(changes.flatMap(({ path, before, after }) => (after && !before ? [[path, after]] : [])));
      return findRenames(this.objects, { removed, added, wanted });
    };
    return (await unlessCollected(find())) ?? new Map();
  }

  async #mergeFile(path: string, versions: FileVersions): Promise<FileEntry | undefined> {
    const { base, ours, theirs } = versions;
    if (isSameFile(base, theirs) || isSameFile(ours, theirs)) return ours;
    if (isSameFile(base, ours)) return theirs;
    if (!ours || !theirs || !isRegularFile(ours) || !isRegularFile(theirs)) return this.#decide(path, versions);
    const modes = { base: base?.mode, ours: ours.mode, theirs: theirs.mode };
    const ids = { base: base && isRegularFile(base) ? base.id : undefined, ours: ours.id, theirs: theirs.id };
    return {
      mode: changedValue(modes) ?? this.#decide(path, modes),
      id: changedValue(ids) ?? (await unlessCollected(this.#mergeContent(path, ids))) ?? this.#decide(path, ids),
    };
  }

  async #mergeContent(path: string, ids: Values<string>): Promise<string> {
    const { objects } = this;
    const sizes = await objects.sizes(Object.values(ids).filter((id) => id !== undefined));
    if ([...sizes.values()].some((size) => size > MAX_TEXT_BYTES)) return this.#decide(path, ids);
    const [base, ours, theirs] = await Promise.all([
      ids.base ? objects.body(ids.base, "blob") : Buffer.alloc(0),
      objects.body(ids.ours, "blob"),
      objects.body(ids.theirs, "blob"),
    ]);
    const { content, hasConflict } = mergeLines({ base, ours, theirs }, this.#keep);
    if (hasConflict) this.conflicts.add(path);
    return content.equals(theirs) ? ids.theirs : objects.add({ type: "blob", body: content });
  }

  /** Finds each file that we add where they have a folder, or under a name that they use for a file. */
  async #separateFilesFromFolders(): Promise<void> {
    const stays = (path: string): boolean => !this.edits.has(path) || this.edits.get(path) !== undefined;
    for (const [path, file] of [...this.edits]) {
      if (!file) continue;
      const inTheWay = (await this.#filesInTheWay(path)).filter(stays);
      if (inTheWay.length === 0) continue;
      this.conflicts.add(path);
      for (const loser of this.#keep === "ours" ? inTheWay : [path]) this.edits.set(loser, undefined);
    }
  }

  async #filesInTheWay(path: string): Promise<string[]> {
    const names = path.split("/");
    const entries = await this.#theirs.along(path);
    const last = entries.at(-1);
    if (!last) return [];
    if (last.mode !== MODE.tree) return entries.length < names.length ? [names.slice(0, entries.length).join("/")] : [];
    if (entries.length < names.length) return [];
    return (await changedFiles(this.objects, undefined, last.id)).map((inner) => `${path}/${inner.path}`);
  }

  #decide<Value>(path: string, versions: Record<MergeSide, Value>): Value {
    this.conflicts.add(path);
    return versions[this.#keep];
  }
}

type Values<Value> = Record<MergeSide, Value> & { base: Value | undefined };

/** The merged value, or `undefined` if both sides changed it in different ways. */
function changedValue<Value>({ base, ours, theirs }: Values<Value>): Value | undefined {
  if (ours === theirs || base === theirs) return ours;
  return base === ours ? theirs : undefined;
}

/** After history was rewritten, garbage collection may have deleted parts of the base. The merge then has a conflict. */
function unlessCollected<Result>(reading: Promise<Result>): Promise<Result | undefined> {
  return reading.catch((error: unknown) => (hasCode(error, "not_found") ? undefined : Promise.reject(error)));
}
