import { formatCommit } from "../../lib/objects/commit.ts";
import { storeAsChunks } from "../../lib/objects/large.ts";
import { type GitObject, objectId } from "../../lib/objects/object.ts";
import { packObjects } from "../../lib/objects/pack-writer.ts";
import { formatTree, MODE } from "../../lib/objects/tree.ts";
import { openStorage } from "../../lib/trunk/open.ts";
import { push } from "../../lib/trunk/push.ts";
import { TrunkRepo } from "../../lib/trunk/trunk.ts";
import { noise } from "./history.ts";

/**
 * Makes the repo `app` with one commit of files that are stored as large files are, as chunks and recipes. Each has
 * only 20 KB, since readers treat such a file alike whatever its size.
 */
export async function pushManyLargeFiles(url: string, count: number, folder: string) {
  const trunk = new TrunkRepo(await openStorage(url), "app");
  await trunk.refresh();
  const blobs = Array.from({ length: count }, (_, n) => ({
    id: objectId("sha1", { type: "blob", body: noise(n, 20_000) }),
    size: 20_000,
    async *open() {
      yield noise(n, 20_000);
    },
  }));
  const entries = blobs.map(({ id }, n) => ({ mode: MODE.file, name: `file-${n}`, id }));
  const tree: GitObject = { type: "tree", body: formatTree(entries) };
  const pusher = { name: "Dev", email: "dev@example.com" };
  const author = { ...pusher, time: 1_700_000_000, zone: "+0000" };
  const body = formatCommit({ tree: objectId("sha1", tree), parents: [], author, committer: author, message: "add\n" });
  const sha = objectId("sha1", { type: "commit", body });
  await push(trunk, {
    updates: [{ ref: "refs/heads/main", old: null, new: sha }],
    pusher,
    objectFormat: "sha1",
    async uploadObjects(_, store) {
      const large = await storeAsChunks(trunk.reader(), blobs, { folder, store });
      const files = packObjects("sha1", [{ type: "commit", body }, tree]);
      await store({ kind: "objects", ...files, tips: [sha], roots: [sha], bases: [] });
      return large;
    },
  });
}
