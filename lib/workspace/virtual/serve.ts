import type { TrunkRepo } from "../../trunk/index.ts";
import type { Clone } from "../clone/clone.ts";
import { FileSystem } from "./file-system.ts";
import { mountFuse, waitForKernelCache } from "./fuse.ts";
import { VirtualHistory } from "./history.ts";
import { detach, overlayFolder } from "./mount-point.ts";
import { Overlay } from "./overlay.ts";

export interface VirtualMount {
  system: FileSystem;
  history: VirtualHistory;
  /** The binding's threads keep running after this, so the caller must end the process explicitly. */
  unmount(): Promise<void>;
}

export async function mountVirtual(clone: Clone, trunk: TrunkRepo, branch: string | undefined): Promise<VirtualMount> {
  await trunk.refresh();
  const overlay = await Overlay.open(trunk, overlayFolder(clone), branch);
  const system = new FileSystem(overlay);
  const history = new VirtualHistory(system, clone, waitForKernelCache);
  if (branch !== undefined && branch !== overlay.local.position.branch) await history.switch(branch);
  await mountFuse(system, clone.root, clone.remote.url);
  const unmount = async (): Promise<void> => {
    // It may already be unmounted by hand. If unmounting fails otherwise, the next command clears the dead mount.
    await detach(clone.root).catch(() => {});
    await overlay.mutex(() => overlay.close());
  };
  return { system, history, unmount };
}
