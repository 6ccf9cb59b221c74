import { mkdir, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { TrunksError } from "../../errors.ts";
import { isStateFile } from "../../git/add-all.ts";
import { tryGit } from "../../git/git.ts";
import { encodeName } from "../../git/ref-name.ts";
import { MODE } from "../../objects/tree.ts";
import { withScratch } from "../../scratch.ts";
import type { ChangedFile } from "../../shapes.ts";
import { type Edit, FileTree, isAliasOf, isFolderNode, parentFolders, type WorkTree } from "../../trunk/index.ts";
import type { FileSystem } from "./file-system.ts";

export interface UncommittedChange extends Edit, ChangedFile {
  /** The blob id of the node's current content. */
  id?: string;
}

/** The changes that a checkpoint would commit. The caller must hold the overlay's mutex. */
export async function changesIn(system: FileSystem, tree: WorkTree): Promise<UncommittedChange[]> {
  const { local } = system.overlay;
  const committed = await FileTree.of(local.objects, local.position.head);
  const edits = (await local.edits()).filter(
    ({ path, node }) => !isFolderNode(node) && !(node && isNeverTracked(path)),
  );
  const before = await Promise.all(edits.map(({ path }) => committed.find(path.split("/"))));
  const isNew = (at: number): boolean => before[at] === undefined || isFolderNode(before[at]);
  const added = edits.filter((_, at) => isNew(at)).map(({ path }) => path);
  const ignored = await ignoredAmong(system, tree, added);

  const changes: UncommittedChange[] = [];
  for (const [at, { path, node }] of edits.entries()) {
    if (ignored.has(path)) continue;
    if (node?.file) node.hashed ??= await local.objects.hashFile(node.file);
    const id = node?.id ?? node?.hashed;
    if (node && id === before[at]?.id && node.mode === before[at]?.mode) continue;
    changes.push({ path, node, id, change: node ? (isNew(at) ? "added" : "modified") : "deleted" });
  }
  return changes;
}

function isNeverTracked(path: string): boolean {
  return isStateFile(path) || path.split("/").some((name) => isAliasOf(".git", name));
}

/** Runs `git check-ignore` in a scratch folder with copies of the rules, as reading our own mount would deadlock. */
async function ignoredAmong(system: FileSystem, tree: WorkTree, paths: readonly string[]): Promise<Set<string>> {
  if (paths.length === 0) return new Set();
  return withScratch(async (scratch) => {
    for (const folder of new Set(["", ...paths.flatMap(parentFolders)])) {
      const rules = join(folder, ".gitignore");
      const { mode } = (await system.overlay.local.files.find(rules.split("/"))) ?? {};
      if (mode !== MODE.file && mode !== MODE.executable) continue;
      await mkdir(encodeName(dirname(join(scratch, rules))), { recursive: true });
      await writeFile(encodeName(join(scratch, rules)), await system.readAll(`/${rules}`));
    }
    const { status, stdout, stderr } = await tryGit(["check-ignore", "--no-index", "-z", "--stdin"], {
      cwd: scratch,
      env: { ...tree.git.env, GIT_WORK_TREE: scratch },
      // The `./` keeps Git from reading a leading colon as pathspec magic.
      input: encodeName(paths.map((path) => `./${path}\0`).join("")),
      encoding: "latin1",
    });
    if (status > 1) throw new TrunksError("git_failed", `git check-ignore failed: ${stderr.trim()}`);
    const ignored = new Set(stdout.split("\0"));
    return new Set(paths.filter((path) => ignored.has(`./${encodeName(path).toString("latin1")}`)));
  });
}
