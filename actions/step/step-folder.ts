import { mkdir, mkdtemp, rm, writeFile } from "node:fs/promises";
import { delimiter, join } from "node:path";
import { helperCommands, packageRoot } from "../../lib/installation.ts";
import { shellWord } from "../../lib/text.ts";
import { GRANT_FILE, type Grant, STEP_FOLDER_PREFIX } from "./grant.ts";
import { jobTemp } from "./inputs.ts";

/** A private folder outside the workspace, for a step's helper, credentials and cache. */
export async function makeStepFolder(parent: string = jobTemp()): Promise<string> {
  await mkdir(parent, { recursive: true });
  return mkdtemp(join(parent, STEP_FOLDER_PREFIX));
}

export async function removeFolder(folder: string): Promise<void> {
  await rm(folder, { recursive: true, force: true, maxRetries: 2 });
}

/**
 * Puts the bundled remote helper on this process's PATH, and returns the folder that it added. The scripts call the Node
 * that runs this step, because the job's PATH may have none or an old one.
 */
export async function installHelper(stepFolder: string): Promise<string> {
  const bin = join(stepFolder, "bin");
  const words = [process.execPath, join(packageRoot(), "dist", "step-launcher.js")].map(shellWord);
  const script = `#!/bin/sh\nexec ${words.join(" ")} "$@"\n`;
  await mkdir(bin);
  await Promise.all(helperCommands().map((name) => writeFile(join(bin, name), script, { mode: 0o755 })));
  process.env.PATH = [bin, process.env.PATH].join(delimiter);
  return bin;
}

export async function writeGrant(stepFolder: string, grant: Grant): Promise<void> {
  await writeFile(join(stepFolder, GRANT_FILE), JSON.stringify(grant), { mode: 0o600 });
}
