import { formatCommit } from "../../../lib/objects/commit.ts";
import { type GitObject, objectId } from "../../../lib/objects/object.ts";
import { packObjects } from "../../../lib/objects/pack-writer.ts";
import { formatTree, MODE } from "../../../lib/objects/tree.ts";
import { push } from "../../../lib/trunk/push.ts";
import type { TrunkRepo } from "../../../lib/trunk/trunk.ts";

export interface CommitOptions {
  /** Default: `refs/heads/main`. */
  ref?: string;
  message?: string;
  options?: string[];
  /** Default: what the ref holds, or else the default branch. */
  parents?: string[];
}

/** Pushes a commit that holds just these files, without Git. A new branch starts from the default one. */
export async function pushFiles(trunk: TrunkRepo, files: Record<string, string>, given: CommitOptions = {}) {
  const { ref = "refs/heads/main", message = `Change ${trunk.storage.world.id()}`, options } = given;
  const { refs, defaultBranch } = await trunk.refresh();
  const old = refs.get(ref)?.id ?? null;
  const parents = given.parents ?? [old ?? refs.get(defaultBranch ?? "")?.id ?? []].flat();
  const objects: GitObject[] = [];
  const add = (type: GitObject["type"], body: Buffer) => objectId("sha1", objects[objects.push({ type, body }) - 1]);
  const treeOf = (folder: string): string => {
    const inside = Object.keys(files).filter((path) => path.startsWith(folder));
    const entries = [...new Set(inside.map((path) => path.slice(folder.length).split("/")[0]))].map((name) =>
      folder + name in files
        ? { mode: MODE.file, name, id: add("blob", Buffer.from(files[folder + name])) }
        : { mode: MODE.tree, name, id: treeOf(`${folder}${name}/`) },
    );
    return add("tree", formatTree(entries));
  };
  const pusher = { name: "Dev", email: "dev@example.com" };
  const author = { ...pusher, time: 1_700_000_000, zone: "+0000" };
  const sha = add("commit", formatCommit({ tree: treeOf(""), parents, author, committer: author, message }));
  await push(trunk, {
    updates: [{ ref, old, new: sha }],
    pusher,
    options,
    objectFormat: "sha1",
    async uploadObjects(_, store) {
      await store({ kind: "objects", ...packObjects("sha1", objects), tips: [sha], roots: [sha], bases: parents });
      return [];
    },
  });
  return sha;
}
