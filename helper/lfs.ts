import { open, readdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import { mapConcurrently } from "../lib/concurrently.ts";
import { tryGit } from "../lib/git/git.ts";
import type { PackFiles } from "../lib/git/packs.ts";
import type { Repository } from "../lib/git/repository.ts";
import { inflateEntry, parseEntryHeader } from "../lib/objects/pack-entry.ts";
import { PackIndex } from "../lib/objects/pack-index.ts";

const WARNING = [
  "trunks: warning: this repository uses Git LFS. A trunk stores its pointer files, NOT the files that they stand for.",
  "A trunk takes large files as they are. To bring them into the history, which rewrites it:",
  '  git lfs fetch --all <OLD REMOTE> && git lfs migrate export --everything --include="*" && git lfs uninstall --local',
  "Or keep them on an LFS server, and commit that: git config --file .lfsconfig lfs.url <URL>",
].join("\n");

/** How many of the pushed refs are searched for an `.lfsconfig`. Each costs a Git command. */
const MAX_CONFIGS = 16;

/** A push stores only LFS's pointers. Unless the files go to a server of their own, the user is told, once. */
export class LfsWarning {
  #isGiven = false;

  /** Looks at the branch that is checked out, and at the LFS files that the repository has downloaded. */
  async checkRepository(opening: Promise<Repository>): Promise<void> {
    if (await usesLfs(opening)) await this.#warn([]);
  }

  /** Looks at every file that is being sent, whatever its branch, folder or age. `sources` are the pushed revisions. */
  async checkPack({ objectFormat }: Repository, files: PackFiles, sources: readonly string[]): Promise<void> {
    if (!this.#isGiven && (await holdsPointer(files, objectFormat))) await this.#warn(sources);
  }

  async #warn(sources: readonly string[]): Promise<void> {
    const blobs = ["HEAD", ...sources.slice(0, MAX_CONFIGS)].map((source) => ["--blob", `${source}:.lfsconfig`]);
    const lookUps = await mapConcurrently([[], ...blobs], 4, (place) =>
      tryGit(["config", ...place, "--get-regexp", "^(lfs\\.|remote\\..*\\.lfs)(push)?url$"]),
    );
    if (lookUps.some(({ status }) => status === 0)) return;
    this.#isGiven = true;
    console.error(WARNING);
  }
}

async function usesLfs(opening: Promise<Repository>): Promise<boolean> {
  const { stdout: attributes } = await tryGit(["cat-file", "blob", "HEAD:.gitattributes"]);
  // `git lfs migrate export` leaves the old rules and adds one that overrides them. It also leaves empty folders.
  const rule = attributes.match(/^[^#\n]*\sfilter=lfs\b|^\*\s.*!filter\b/gm)?.at(-1);
  if (rule) return rule.endsWith("filter=lfs");
  const names = await readdir(join((await opening).objects, "..", "lfs", "objects"), { recursive: true }).catch(
    () => [],
  );
  return names.some((name) => /[0-9a-f]{64}$/.test(name));
}

const POINTER = /^version https:\/\/\S+\/spec\/v1\r?\n(ext-.*\r?\n)*oid sha256:[0-9a-f]{64}\r?\nsize \d+\s*$/;

/** A pointer has about 130 bytes, and about 85 more for each extension that it names. */
const POINTER_BYTES = { least: 120, most: 400 };
const WINDOW_BYTES = 1024 * 1024;

/**
 * Reads the pack that was just written, and inflates only the blobs of a pointer's size. Deltas are passed over: most
 * of a pointer is a hash, so Git can make it a delta only of another pointer to the same file.
 */
async function holdsPointer(files: PackFiles, format: Repository["objectFormat"]): Promise<boolean> {
  const index = new PackIndex(await readFile(files.index), format);
  const pack = await open(files.pack);
  try {
    const buffer = Buffer.allocUnsafe(WINDOW_BYTES);
    let [start, length] = [0, (await pack.read(buffer, 0, WINDOW_BYTES, 0)).bytesRead];
    for (const { offset } of index.rows()) {
      if (length === WINDOW_BYTES && offset + 2 * POINTER_BYTES.most > start + length) {
        [start, length] = [offset, (await pack.read(buffer, 0, WINDOW_BYTES, offset)).bytesRead];
      }
      const entry = buffer.subarray(offset - start, length);
      const header = parseEntryHeader(entry, offset, format);
      if (header.type !== "blob" || header.size < POINTER_BYTES.least || header.size > POINTER_BYTES.most) continue;
      if (POINTER.test(inflateEntry(entry, header)?.toString("latin1") ?? "")) return true;
    }
    return false;
  } finally {
    await pack.close();
  }
}
