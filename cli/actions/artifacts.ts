import type { Command } from "commander";
import type { Artifact } from "../../lib/ci/blobs/artifacts.ts";
import type { Ci } from "../../lib/ci/ci.ts";
import { TrunksError } from "../../lib/errors.ts";
import { listOf, pageOf } from "../../lib/page.ts";
import { formatBytes } from "../../lib/text.ts";
import { type ListFlags, repeated, wholeNumber, withPaging } from "../options.ts";
import { print, printList } from "../print.ts";
import { type RunFlags, runOrNewest, usingCi, withRun } from "./options.ts";

interface ArtifactFlags extends RunFlags, ListFlags {
  name?: string[];
  attempt?: number;
  download?: string | true;
}

export function addArtifactsCommand(actions: Command): void {
  withPaging(withRun(actions.command("artifacts"), "the newest"))
    .description("list or download a run's artifacts")
    .option("--name <name>", "only this artifact; repeatable", repeated)
    .option("--attempt <number>", "only those of this attempt of the run", wholeNumber)
    .option("--download [folder]", "unpack each into <folder>/<name> (default: here)")
    .action((_run: string | undefined, flags: ArtifactFlags) =>
      usingCi(flags, async (ci) => (flags.download ? download : list)(await select(ci, flags), flags, ci)),
    );
}

async function select(ci: Ci, { id: given, name: names, attempt, download }: ArtifactFlags): Promise<Artifact[]> {
  const [{ listArtifacts }, { loadRun }] = await Promise.all([
    import("../../lib/ci/blobs/artifacts.ts"),
    import("../../lib/ci/records.ts"),
  ]);
  const { id } = await loadRun(ci, await runOrNewest(ci, given), attempt);
  const stored = await listArtifacts(ci.store, String(id), ci.world.now());
  const all = stored.filter((artifact) => artifact.attempt === (attempt ?? artifact.attempt));
  if (download && all.length === 0) {
    throw new TrunksError("not_found", `run ${id} has no artifacts, or they have expired. Name another run with --id.`);
  }
  const known = new Set(all.map(({ name }) => name));
  const unknown = names?.find((name) => !known.has(name));
  if (unknown === undefined) return all.filter(({ name }) => names?.includes(name) ?? true);
  throw new TrunksError(
    "not_found",
    `run ${id} has no artifact "${unknown}". It has: ${[...known].join(", ") || "none"}.`,
  );
}

async function list(artifacts: Artifact[], flags: ArtifactFlags): Promise<void> {
  const { artifactView } = await import("../../lib/ci/blobs/artifacts.ts");
  printList(pageOf(artifacts.map(artifactView), flags), flags, {
    empty: "No artifacts.",
    columns: {
      NAME: ({ name }) => name,
      SIZE: ({ size }) => formatBytes(size),
      JOB: ({ job }) => job,
      ATTEMPT: ({ attempt }) => String(attempt),
      EXPIRES: ({ expires_at }) => expires_at.slice(0, 10),
    },
  });
}

/** Downloads the latest artifact of each name, and ignores `--limit` and `--offset`. */
async function download(artifacts: Artifact[], flags: ArtifactFlags, ci: Ci): Promise<void> {
  const [{ artifactView, latestArtifacts }, { downloadArtifact, freePathFor }] = await Promise.all([
    import("../../lib/ci/blobs/artifacts.ts"),
    import("../../lib/ci/blobs/artifact-files.ts"),
  ]);
  const folder = typeof flags.download === "string" ? flags.download : ".";
  // Check every target path before downloading anything, so that the command can simply be repeated.
  for (const artifact of artifacts) await freePathFor(artifact, folder);
  const done = [];
  for (const artifact of latestArtifacts(artifacts)) {
    done.push({ ...artifactView(artifact), path: await downloadArtifact(ci.store, artifact, folder) });
  }
  print(listOf(done, done.length, { limit: done.length }), flags, ({ data }) =>
    data.map(({ path }) => path).join("\n"),
  );
}
