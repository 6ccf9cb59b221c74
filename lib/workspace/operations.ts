import { TrunksError } from "../errors.ts";
import { gitIdentity } from "../git/identity.ts";
import { type List, type PageOptions, pageOf } from "../page.ts";
import type { TrunkRepo } from "../trunk/index.ts";
import { checksOfHead } from "./clone/checks.ts";
import { type Clone, usingTrunkOf } from "./clone/clone.ts";
import { cloneHistory } from "./clone/history.ts";
import type { Notify } from "./clone/init.ts";
import type { MountHistory } from "./history.ts";
import { SaveRegistry } from "./saves/registry.ts";
import { chooseSaved, dropSaves, listSaved } from "./saves/saved-work.ts";
import { callService, describeService, servedHistory } from "./service/client.ts";
import type { SavedWork, Status } from "./shapes.ts";

// Operations on a mounted folder of any mode, shared by the CLI and the SDK's `Workspace`.

export function historyOf(clone: Clone, notify: Notify = () => {}): MountHistory {
  return clone.mode === "virtual" ? servedHistory(clone) : cloneHistory(clone, notify);
}

export async function mountStatus(clone: Clone): Promise<Status> {
  const [status, service] = await Promise.all([historyOf(clone).status(), describeService(clone, { verify: true })]);
  const checks = await checksOfHead(clone, status);
  return { ...status, ...(checks && { checks }), watch: service?.watch ?? null };
}

/** The saved work that is not in this folder already. */
export async function savedElsewhere(clone: Clone, trunk: TrunkRepo): Promise<SavedWork[]> {
  const all = await listSaved(trunk);
  const own = all.length > 0 ? (await SaveRegistry.of(clone)).records : [];
  return all.filter(({ id, sha }) => !own.some((record) => record.id === id && (record.tree || record.sha === sha)));
}

export function pageOfSaved(clone: Clone, page?: PageOptions): Promise<List<SavedWork>> {
  return usingTrunkOf(clone, async (trunk) => pageOf(await savedElsewhere(clone, trunk), page));
}

/** Returns the restored saves, the main one first. Each stays stored until this folder pushes or saves it again. */
export async function restoreSaved(clone: Clone, id: string | undefined): Promise<[SavedWork, ...SavedWork[]]> {
  const [main, ...rest] = await usingTrunkOf(clone, async (trunk) =>
    chooseSaved(await (id ? listSaved(trunk) : savedElsewhere(clone, trunk)), id),
  );
  // A virtual mount holds only one branch. Commits on no branch can be kept only by checking them out.
  const others = clone.mode === "virtual" ? [] : rest.filter(({ kind, branch }) => branch || kind === "stash");
  const registry = await SaveRegistry.of(clone);
  for (const saved of [...others, main]) {
    await historyOf(clone).restore(saved);
    registry.add({ id: saved.id, sha: saved.sha, branch: saved.branch, base: saved.base });
  }
  return [main, ...others];
}

export function discardSaved(clone: Clone, id: string): Promise<SavedWork> {
  return usingTrunkOf(clone, async (trunk) => {
    const [saved] = chooseSaved(await listSaved(trunk), String(id));
    if (await dropSaves(trunk, [saved], await gitIdentity(clone.git))) return saved;
    throw new TrunksError("conflict", `${saved.id} was saved again just now, so its watcher is alive.`);
  });
}

export interface Unmounted {
  /** Whether a process was watching or serving the folder. */
  stopped: boolean;
  /** Whether a virtual mount has unpushed work, which the next mount of this folder resumes. */
  kept: boolean;
  /** As in the watcher's status. */
  left_out?: string[];
}

/** Stops the folder's service. A real folder keeps its files. */
export async function unmount(clone: Clone, options: { force?: boolean; discard?: boolean } = {}): Promise<Unmounted> {
  const force = options.force ?? false;
  const reply = await callService<Pick<Unmounted, "left_out"> | null>(clone, { call: "stop", force });
  const outcome = { stopped: reply !== undefined, ...reply };
  if (clone.mode !== "virtual") return { ...outcome, kept: false };
  const { detachIfDead, releaseOverlay } = await import("./virtual/mount-point.ts");
  await detachIfDead(clone.root);
  return { ...outcome, kept: await releaseOverlay(clone, options) };
}
