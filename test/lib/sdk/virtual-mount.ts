import { join } from "node:path";
import { onTestFinished } from "vitest";
import { createWorkTree } from "../../../lib/sdk/clone/wire.ts";
import { FileSystem } from "../../../lib/sdk/virtual/file-system.ts";
import { VirtualHistory } from "../../../lib/sdk/virtual/history.ts";
import { Overlay } from "../../../lib/sdk/virtual/overlay.ts";
import { MODE } from "../../../lib/trunk/objects/tree.ts";
import { openStorage } from "../../../lib/trunk/open.ts";
import { workTreeAt } from "../../../lib/trunk/work-tree.ts";
import { scratch } from "../../support/machine.ts";

/** All of a virtual mount but FUSE. Calling `start` again is a restart after a crash. */
export async function virtualMount(url: string) {
  const tree = await createWorkTree(workTreeAt(scratch(), "virtual"));
  const folder = join(tree.gitDir, "trunks");
  const start = async () => {
    const trunk = (await openStorage(url)).trunk("app");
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
