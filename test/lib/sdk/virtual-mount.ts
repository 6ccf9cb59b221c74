import { join } from "node:path";
import { onTestFinished } from "vitest";
import { MODE } from "../../../lib/objects/tree.ts";
import { openStorage } from "../../../lib/trunk/open.ts";
import { TrunkRepo } from "../../../lib/trunk/trunk.ts";
import { workTreeAt } from "../../../lib/trunk/work-tree.ts";
import { createWorkTree } from "../../../lib/workspace/clone/init.ts";
import { FileSystem } from "../../../lib/workspace/virtual/file-system.ts";
import { VirtualHistory } from "../../../lib/workspace/virtual/history.ts";
import { Overlay } from "../../../lib/workspace/virtual/overlay.ts";
import { scratch } from "../../support/machine.ts";

/** All of a virtual mount but FUSE. Calling `start` again is a restart after a crash. */
export async function virtualMount(url: string) {
  const tree = await createWorkTree(workTreeAt(scratch(), "virtual"));
  const folder = join(tree.gitDir, "trunks");
  const start = async () => {
    const trunk = new TrunkRepo(await openStorage(url), "app");
    await trunk.refresh();
    const system = new FileSystem(await Overlay.open(trunk, folder));
    onTestFinished(() => system.overlay.log.close());
    return {
      system,
      history: new VirtualHistory(system, { ...tree, remote: { name: "origin", url } }, async () => {}),
    };
  };
  return { folder, start };
}

export async function contentsOf(system: FileSystem, folder = ""): Promise<Record<string, string>> {
  const found = {};
  for (const path of (await system.list(folder || "/")).map((name) => `${folder}/${name}`)) {
    const isFolder = ((await system.stat(path)).mode & 0o170000) === MODE.tree;
    Object.assign(
      found,
      isFolder
        ? { [`${path}/`]: "", ...(await contentsOf(system, path)) }
        : { [path]: `${await system.readAll(path)}` },
    );
  }
  return found;
}
