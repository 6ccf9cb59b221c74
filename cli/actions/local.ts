import { downloadArtifact } from "../../lib/ci/blobs/artifact-files.ts";
import { latestArtifacts, listArtifacts } from "../../lib/ci/blobs/artifacts.ts";
import { getRun } from "../../lib/ci/show.ts";
import { messageOf } from "../../lib/errors.ts";
import { runnerLabels } from "../../runner/defaults.ts";
import { executeLocally, type LocalRunner, withLocalRun } from "../../runner/local/run.ts";
import type { StagedRun } from "../../runner/local/stage.ts";
import { openVault } from "../../runner/secrets/vault.ts";
import { executorSettings } from "../executor-options.ts";
import { complain, note, print } from "../print.ts";
import { abortInTwoStages } from "../signals.ts";
import { formatRunDetails } from "./format.ts";
import { printLogs } from "./logs.ts";
import type { StartFlags } from "./options.ts";

/** `trunks actions run --local`. With `--json` the logs go to stderr. */
export async function runLocal(workflow: string | undefined, flags: StartFlags): Promise<void> {
  const settings = executorSettings(flags);
  const platform = settings.executor === "container" ? "linux" : process.platform;
  const vault = await openVault(flags);
  const signals = abortInTwoStages((isSecond) =>
    note(isSecond ? "Stopping now." : "Cancelling. Signal again to stop the always() and post steps too."),
  );
  const runner: LocalRunner = {
    settings,
    vault,
    labels: [...runnerLabels(undefined, platform), ...runnerLabels(flags.labels ?? [], platform)],
    concurrency: flags.concurrency,
    onEvent: (event) => event.type === "warning" && complain(event.message),
    interrupt: signals.first,
    cancel: signals.second,
  };
  const request = { cwd: process.cwd(), workflow, ref: flags.ref, event: flags.event, inputs: flags.input };
  const run = await withLocalRun(request, async (staged) => {
    const [ended, completed] = [new AbortController(), new AbortController()];
    const to = flags.json ? process.stderr : process.stdout;
    const logs = printLogs(staged.ci, staged.id, {
      follow: true,
      signal: ended.signal,
      completed: completed.signal,
      to,
    });
    logs.catch(() => {});
    try {
      await executeLocally(staged, runner);
      if ((await getRun(staged.ci, staged.id)).status === "completed") {
        completed.abort();
        await logs;
      }
    } finally {
      ended.abort();
    }
    await logs;
    if (flags.artifacts !== undefined) await saveArtifacts(staged, flags.artifacts);
    return getRun(staged.ci, staged.id);
  });
  print(run, flags, () => `\n${formatRunDetails(run, ({ conclusion }) => conclusion !== "success")}`);
  if (run.conclusion !== "success") process.exitCode = 1;
}

async function saveArtifacts({ ci, id }: StagedRun, folder: string): Promise<void> {
  for (const artifact of latestArtifacts(await listArtifacts(ci.store, id, ci.world.now()))) {
    try {
      note(`Saved ${await downloadArtifact(ci.store, artifact, folder)}`);
    } catch (error) {
      complain(messageOf(error));
      process.exitCode = 1;
    }
  }
}
