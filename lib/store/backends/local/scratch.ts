import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import type { Store } from "../../store.ts";
import type { Backend } from "../backend.ts";
import { type Disk, FolderBackend } from "../folder.ts";
import { withValidation } from "../guard.ts";
import { disk } from "./disk.ts";
import { watchFolder } from "./watch.ts";

const unflushedDisk: Disk = {
  ...disk,
  open: async (path, mode) => ({ ...(await disk.open(path, mode)), flush: async () => {} }),
  flushFolder: async () => {},
};

/** A store in a folder that is deleted when this process ends. It never waits for the disk, so it is not durable. */
export function openScratchStore(folder: string): Store {
  const watch: Backend["watch"] = async (prefix, listener) => watchFolder(resolve(folder, prefix), listener);
  const backend = Object.assign(new FolderBackend(unflushedDisk, folder.replaceAll("\\", "/"), true), { watch });
  return withValidation(backend, pathToFileURL(folder).href.replace(/^file:/, "local:"), []);
}
