import { readKnownLabels } from "../../lib/ci/known-labels.ts";
import { isQueued } from "../../lib/ci/run.ts";
import { hasLabels } from "../../lib/ci/runners.ts";
import { readUnmatchedJobs, type UnmatchedJobsPolicy } from "../../lib/ci/settings.ts";
import { hostedSystemOf } from "../../lib/ci/unmatched.ts";
import type { TrunkRepo } from "../../lib/trunk/index.ts";
import type { CiEntryDraft } from "./draft.ts";

/**
 * Ends the Windows and macOS jobs whose label no runner of this storage has ever had, as the repo's setting says. Make
 * one for each entry: it reads the setting and the labels at most planOnce, and only if such a job is queued.
 */
export class UnmatchedJobs {
  readonly #trunk: TrunkRepo;
  readonly #ownLabels: readonly string[];
  #policy: UnmatchedJobsPolicy | undefined;
  #knownLabels: string[] | undefined;

  constructor(trunk: TrunkRepo, ownLabels: readonly string[]) {
    this.#trunk = trunk;
    this.#ownLabels = ownLabels;
  }

  async endIn(draft: CiEntryDraft, run: number): Promise<void> {
    for (const job of draft.unfinished(run)?.jobs.filter(isQueued) ?? []) {
      const foreign = job.labels.filter((label) => hostedSystemOf(label) && !hasLabels(this.#ownLabels, [label]));
      if (foreign.length === 0) continue;
      this.#policy ??= await readUnmatchedJobs(this.#trunk);
      if (this.#policy === "wait") return;
      this.#knownLabels ??= await readKnownLabels(this.#trunk.storage);
      const known = this.#knownLabels;
      const missing = foreign.find((label) => !hasLabels(known, [label]));
      if (missing === undefined) continue;
      const message = `No ${hostedSystemOf(missing)} runner: no runner of this storage has ever had the label ${missing}.`;
      const conclusion = this.#policy === "skip" ? "skipped" : "failure";
      draft.add({ type: "stop", run, job: job.key, conclusion, message });
    }
  }
}
