import { readdir } from "node:fs/promises";
import { join } from "node:path";
import { messageOf } from "../../lib/errors.ts";
import { pruneActionCache } from "./actions/cache.ts";
import { removeContainers, wipeAsRoot } from "./containers/removal.ts";
import type { ExecutorSettings } from "./contract.ts";
import { JobFolder } from "./job-folder.ts";
import { killTracked } from "./process-tree.ts";

const HOUR = 60 * 60 * 1000;

/** Removes a job's processes, containers and folder. `clearLeftovers` later retries whatever cannot be removed. */
export async function clearJob(folder: JobFolder): Promise<void> {
  try {
    await killTracked(folder.id);
    await removeContainers(folder);
    await folder.empty().catch(async (error: unknown) => {
      if (!(await wipeAsRoot(folder))) throw error;
      await folder.empty();
    });
  } finally {
    await folder.release();
  }
}

/** Clears leftovers now and every hour, since a runner may run for months. Returns a function that stops this. */
export async function keepClear(
  settings: Pick<ExecutorSettings, "workFolder">,
  warn: (message: string) => void,
): Promise<() => Promise<unknown>> {
  const clear = (): Promise<unknown> => clearLeftovers(settings, warn).catch((error) => warn(messageOf(error)));
  let clearing = clear();
  await clearing;
  const timer = setInterval(() => {
    clearing = clearing.then(clear);
  }, HOUR).unref();
  return () => {
    clearInterval(timer);
    return clearing;
  };
}

/** Cleans up after jobs whose runner has died, and returns their number. Jobs of live runners are not touched. */
export async function clearLeftovers(
  { workFolder }: Pick<ExecutorSettings, "workFolder">,
  warn: (message: string) => void = () => {},
): Promise<number> {
  const jobs = join(workFolder, "jobs");
  let cleared = 0;
  for (const name of await readdir(jobs).catch(() => [])) {
    try {
      const folder = await JobFolder.adopt(workFolder, join(jobs, name));
      if (!folder) continue;
      await clearJob(folder);
      cleared++;
    } catch (error) {
      warn(`could not clear ${join(jobs, name)}: ${messageOf(error)}`);
    }
  }
  await pruneActionCache(workFolder);
  return cleared;
}
