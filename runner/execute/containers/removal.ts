import { type JobFolder, WRITABLE_PARTS } from "../job-folder.ts";
import { runTool } from "../process.ts";
import { jobLabel } from "./engine.ts";
import { mountFlags, mountProgram } from "./host-tools.ts";
import { JOB_ROOT } from "./step-container.ts";

/** Removes the containers, networks and volumes that carry the job's label. */
export async function removeContainers(folder: JobFolder): Promise<void> {
  const { engine } = folder.ownership;
  if (!engine) return;
  const list = async (...command: string[]): Promise<string[]> => {
    const names = await runTool(engine, [...command, "--quiet", "--filter", `label=${jobLabel(folder)}`]);
    return names.split("\n").filter(Boolean);
  };
  const [running, containers, networks, volumes] = await Promise.all([
    list("ps"),
    list("ps", "--all"),
    list("network", "ls"),
    list("volume", "ls"),
  ]);
  // Podman's `rm --force` first waits 10 s for a container to stop. One that has just stopped by itself cannot be killed.
  if (running.length > 0) await runTool(engine, ["kill", ...running]).catch(() => {});
  if (containers.length > 0) await runTool(engine, ["rm", "--force", "--volumes", ...containers]);
  if (networks.length > 0) await runTool(engine, ["network", "rm", ...networks]);
  if (volumes.length > 0) await runTool(engine, ["volume", "rm", ...volumes]);
}

/** Removes what a container made as another user, by a container that runs as root. False if the job had none. */
export async function wipeAsRoot(folder: JobFolder): Promise<boolean> {
  const { engine, image } = folder.ownership;
  if (!engine || !image) return false;
  const { words, files } = await mountProgram(process.execPath, "node");
  const [entrypoint = "", ...args] = words;
  const script = "for (const path of process.argv.slice(1)) fs.rmSync(path, { recursive: true, force: true })";
  await runTool(engine, [
    ...["run", "--rm", "--label", jobLabel(folder), "--user=0", "--network=none", "--security-opt", "label=disable"],
    ...[...mountFlags(files, "ro"), ...mountFlags({ [JOB_ROOT]: folder.root }, "rw"), "--entrypoint", entrypoint],
    ...[image, ...args, "--eval", script, ...WRITABLE_PARTS.map((part) => `${JOB_ROOT}/${part}`)],
  ]);
  return true;
}
