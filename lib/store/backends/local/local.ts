import { resolve } from "node:path";
import { systemFolder } from "../../folder-path.ts";
import type { Location } from "../../location.ts";
import type { Backend, BackendContext } from "../backend.ts";
import { FolderBackend } from "../folder.ts";
import { disk } from "./disk.ts";
import { watchFolder } from "./watch.ts";

export async function openLocalBackend(location: Location, context: BackendContext): Promise<Backend> {
  const { established, timeout } = context;
  const root = systemFolder(location.path).replaceAll("\\", "/");
  if (location.scheme === "file") {
    // A share is not watched: the system tells of no other machine's changes, and setting up a watch can hang.
    const { ShareDisk } = await import("./share.ts");
    return new FolderBackend(new ShareDisk(timeout), root, established);
  }
  const watch: Backend["watch"] = async (prefix, listener) => watchFolder(resolve(root, prefix), listener);
  return Object.assign(new FolderBackend(disk, root, established), { watch });
}
