import { access, constants, mkdir, rename, stat, writeFile } from "node:fs/promises";
import { basename, join } from "node:path";
import { hasCode } from "../errors.ts";
import { withScratch } from "../scratch.ts";
import { tryGit } from "./git.ts";
import { listObjects, missingObjects, type PackFiles, writePack } from "./packs.ts";
import { type Repository, revisions } from "./repository.ts";

const NOT_HELD = ["--stdin", "--not", "--all"];

/**
 * Runs `work` with a quarantine inside the repository's object folder, where `git gc` eventually deletes one that a
 * crash left behind. For a read-only repository, it is a temporary folder.
 */
export async function withQuarantine<Result>(
  target: Repository,
  work: (quarantine: Quarantine) => Promise<Result>,
): Promise<Result> {
  const isWritable = await access(target.objects, constants.W_OK).then(
    () => true,
    () => false,
  );
  const inFolder = async (folder: string): Promise<Result> => {
    await Promise.all([mkdir(join(folder, "pack")), mkdir(join(folder, "info"))]);
    await writeFile(join(folder, "info", "alternates"), `${target.objects}\n`);
    return work(new Quarantine(target, folder));
  };
  return withScratch(inFolder, isWritable ? join(target.objects, "tmp_trunks-") : undefined);
}

/** Holds new packs apart from a repository until they are known to be whole. */
export class Quarantine {
  readonly target: Repository;
  /** The target as it will be: it sees both sets of objects, and writes to the quarantine. */
  readonly repository: Repository;

  constructor(target: Repository, folder: string) {
    this.target = target;
    const env = { ...target.git.env, GIT_OBJECT_DIRECTORY: folder };
    this.repository = { ...target, git: { ...target.git, env }, objects: folder };
  }

  /** The objects reachable from `tips` that neither side has. Undefined if Git cannot walk their history. */
  missing(tips: readonly string[]): Promise<string[] | undefined> {
    return missingObjects(this.repository, NOT_HELD, revisions(tips)).catch((error: unknown) =>
      hasCode(error, "git_failed") ? undefined : Promise.reject(error),
    );
  }

  /**
   * Those of `ids` that neither `wants` nor the target's refs lead to. It errs on one side only: wrong commit dates can
   * add an id, and it gives them all if Git cannot walk their history.
   */
  async unreachable(ids: readonly string[], wants: readonly string[]): Promise<Set<string>> {
    if (ids.length === 0) return new Set();
    const { status, stdout } = await tryGit(
      ["rev-list", "--objects", "--no-object-names", "--filter=tree:0", ...NOT_HELD],
      { ...this.repository.git, input: revisions(ids, wants) },
    );
    const listed = new Set(stdout.split("\n"));
    return new Set(ids.filter((id) => status !== 0 || listed.has(id)));
  }

  /**
   * A pack of what `tips` lead to, less what the packs in `except` hold. Unless `again` is set, it also leaves out what
   * the target's refs lead to. Returns undefined if nothing is left.
   */
  async packOnly(
    tips: readonly string[],
    { except, again }: { except: readonly PackFiles[]; again?: boolean },
  ): Promise<PackFiles | undefined> {
    for (const { pack } of except) await writeFile(pack.replace(/\.pack$/, ".keep"), "");
    const flags = ["--missing=allow-any", ...(again ? ["--stdin"] : NOT_HELD)];
    const objects = listObjects(this.repository, flags, revisions(tips));
    const folder = join(this.repository.objects, "pack");
    const files = await writePack(this.repository, objects, { folder, skipKept: true });
    const emptyBytes = 12 + (this.repository.objectFormat === "sha1" ? 20 : 32);
    return (await stat(files.pack)).size > emptyBytes ? files : undefined;
  }

  /** Moves packs to the target, in order. With `keep`, it writes a `.keep` file for each, and returns their paths. */
  async release(packs: readonly PackFiles[], { keep }: { keep?: boolean } = {}): Promise<string[]> {
    const folder = join(this.target.objects, "pack");
    await mkdir(folder, { recursive: true });
    const keeps: string[] = [];
    for (const [pack, index] of new Map(packs.map(({ pack, index }) => [pack, index]))) {
      const guard = join(folder, `${basename(pack, ".pack")}.keep`);
      if (keep) keeps.push(guard);
      if (keep) await writeFile(guard, `trunks ${process.pid}\n`);
      // Git finds a pack by its index, so that goes last.
      for (const file of [pack, index]) await rename(file, join(folder, basename(file)));
    }
    return keeps;
  }
}
