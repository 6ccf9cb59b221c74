import type { Command } from "commander";
import type { Ci } from "../../lib/ci/ci.ts";
import type { Run } from "../../lib/ci/view.ts";
import { TrunksError } from "../../lib/errors.ts";
import { gitIdentity } from "../../lib/git/identity.ts";
import { plural } from "../../lib/text.ts";
import { days, type JsonFlag, type RepoFlags, withJson, withRepo } from "../options.ts";
import { print } from "../print.ts";
import { notEmpty, noteIfNoRunner, type RunFlags, usingCi, withRun } from "./options.ts";

type Flags = RepoFlags & JsonFlag;

export function addManageCommands(actions: Command): void {
  const command = (name: string): Command => withJson(withRepo(actions.command(name)));
  withRun(actions.command("cancel"), "this commit's, if only one is unfinished")
    .description("cancel a run; this needs no live runner")
    .option("--force", "end it at once, without its if: always() jobs and steps")
    .action(cancel);
  withRun(actions.command("rerun"), "this commit's, if only one fits")
    .description("run a completed run again, as a new attempt")
    .option("--failed", "only the jobs that did not succeed, and those that need them")
    .option("-j, --job <id|name>", "only this job or matrix, and the jobs that need it", notEmpty)
    .action(runAgain);
  command("prune")
    .description("delete old runs with their logs and artifacts, and unused caches")
    .option("--older-than <days>", "for this once (default: the repo's retention)", days)
    .action(pruneNow);
  command("retention")
    .description("show or set for how long runs are kept; runners prune once a day")
    .argument("[days]", "the new retention", days)
    .action(retention);
}

async function cancel(_run: string | undefined, flags: RunFlags & { force?: boolean }): Promise<void> {
  const [{ cancelRun }, { name: actor }] = await Promise.all([import("../../lib/ci/cancel.ts"), gitIdentity()]);
  const run = await usingCi(flags, async (ci) => {
    const id = flags.id ?? (await onlyRun(ci, "that is unfinished", ({ status }) => status !== "completed"));
    return cancelRun(ci, id, { actor, force: flags.force });
  });
  print(run, flags, ({ id, status }) => `Run ${id} ${status === "completed" ? "is cancelled" : "is being cancelled"}.`);
}

async function runAgain(_run: string | undefined, flags: RunFlags & { failed?: boolean; job?: string }): Promise<void> {
  const { failed, job } = flags;
  const [{ rerun }, { loadRun }, { selectJobs }, { name: actor }] = await Promise.all([
    import("../../lib/ci/rerun.ts"),
    import("../../lib/ci/records.ts"),
    import("../../lib/ci/select-jobs.ts"),
    gitIdentity(),
  ]);
  await usingCi(flags, async (ci) => {
    const fits = async ({ id, conclusion }: Run): Promise<boolean> =>
      conclusion !== null &&
      !(failed && (conclusion === "success" || conclusion === "skipped")) &&
      (job === undefined || selectJobs((await loadRun(ci, id)).jobs, job).length > 0);
    const kind = `that has ${failed ? "failed" : "completed"}${job === undefined ? "" : ` and has a job "${job}"`}`;
    const run = await rerun(ci, flags.id ?? (await onlyRun(ci, kind, fits)), { actor, failed, job });
    print(run, flags, ({ id, attempt }) => `Run ${id} is queued as attempt ${attempt}.`);
    await noteIfNoRunner(ci);
  });
}

/** The one run of the checked-out commit that fits. A change is never made to a run that was guessed. */
async function onlyRun(ci: Ci, kind: string, fits: (run: Run) => boolean | Promise<boolean>): Promise<string> {
  const { chosenCommit, requireRuns } = await import("./commit-selection.ts");
  const selection = await chosenCommit(ci);
  if (!selection) throw new TrunksError("usage", "give the run's id. See the runs with: trunks actions list");
  const found: Run[] = [];
  for (const run of (await requireRuns(ci, selection)).runs) if (await fits(run)) found.unshift(run);
  const [only, another] = found;
  if (!only) throw new TrunksError("not_found", `${selection.label} has no run ${kind}.`);
  if (!another) return only.id;
  const choices = found.map(({ id, workflow }) => `${id} (${workflow})`).join(", ");
  throw new TrunksError("usage", `${selection.label} has more than one run ${kind}. Say which: ${choices}.`);
}

async function pruneNow(flags: Flags & { olderThan?: number }): Promise<void> {
  const { prune } = await import("../../lib/ci/prune.ts");
  const pruned = await usingCi(flags, (ci) => prune(ci, { olderThanDays: flags.olderThan }));
  print(pruned, flags, ({ runs, older_than_days, artifacts, caches }) => {
    const old = `${plural(runs, "run")} older than ${plural(older_than_days, "day")}`;
    return `Deleted ${old}, ${plural(artifacts, "artifact")} and ${plural(caches, "cache")}.`;
  });
}

async function retention(wanted: number | undefined, flags: Flags): Promise<void> {
  const { setRetention } = await import("../../lib/ci/prune.ts");
  const kept = await usingCi(flags, async (ci) => {
    await (wanted === undefined ? ci.refresh() : setRetention(ci, wanted));
    return { object: "retention", days: ci.state.retentionDays };
  });
  print(kept, flags, () => `Runs, logs and artifacts are kept for ${plural(kept.days, "day")}.`);
}
