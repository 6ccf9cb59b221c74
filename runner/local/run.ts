import { mkdir } from "node:fs/promises";
import { join } from "node:path";
import { cancelRun } from "../../lib/ci/cancel.ts";
import { isQueued } from "../../lib/ci/run.ts";
import { hasLabels } from "../../lib/ci/runners.ts";
import { writeUnmatchedJobs } from "../../lib/ci/settings.ts";
import type { CiTransaction } from "../../lib/ci/transaction.ts";
import { profileFromUrl } from "../../lib/config/profiles.ts";
import { withScratch } from "../../lib/scratch.ts";
import { openScratchStore } from "../../lib/store/backends/local/scratch.ts";
import { Storage, usingStorage } from "../../lib/trunk/index.ts";
import { type RunnerOptions, runRunner } from "../runner.ts";
import { type LocalRequest, type StagedRun, stageRun } from "./stage.ts";

export interface LocalRunner extends Pick<RunnerOptions, "settings" | "vault" | "concurrency" | "cancel" | "onEvent"> {
  labels: string[];
  /** Cancels the run as a user would, so that `always()` steps and jobs still run. */
  interrupt: AbortSignal;
}

/** A local run is an ordinary one, in a storage that lasts only as long as `use`. */
export function withLocalRun<Result>(request: LocalRequest, use: (run: StagedRun) => Promise<Result>): Promise<Result> {
  return withScratch(async (folder) => {
    const storageFolder = join(folder, "storage");
    await mkdir(storageFolder);
    const root = openScratchStore(storageFolder);
    // Nothing of this storage will be read again, so nothing of it goes into the user's cache.
    const storage = new Storage({ root, profile: { ...profileFromUrl(root.url), probed: true }, cached: false });
    return usingStorage(storage, async () => use(await stageRun(storage, folder, request)));
  });
}

/** Runs the jobs. One whose labels this machine lacks is skipped, as no other runner will come. */
export async function executeLocally({ ci, id }: StagedRun, { interrupt, ...runner }: LocalRunner): Promise<void> {
  // Keep the scheduler from skipping Windows and macOS jobs. The loop below does, with a message that fits a local run.
  await writeUnmatchedJobs(ci.trunk, "wait");
  // This fails only if the run has ended.
  const cancel = (): Promise<unknown> => cancelRun(ci, id, { actor: "a signal" }).catch(() => {});
  if (interrupt.aborted) await cancel();
  interrupt.addEventListener("abort", cancel);
  for (let skipped = true; skipped && !runner.cancel?.aborted; ) {
    await runRunner({ ...runner, storage: ci.trunk.storage, once: true, onlyRequested: true, loadOnDemand: true });
    await ci.request(({ runs }) => {
      const stops = runs.flatMap((run) =>
        run.jobs
          .filter((job) => isQueued(job) && !hasLabels(runner.labels, job.labels))
          .map(({ key, labels }): CiTransaction => {
            const message = `It needs a runner with the labels ${labels.join(", ")}. To run it here, add --labels.`;
            return { type: "stop", run: run.id, job: key, conclusion: "skipped", message };
          }),
      );
      skipped = stops.length > 0;
      return stops;
    });
  }
}
