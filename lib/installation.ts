import { existsSync, readlinkSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { SCHEMES } from "./store/schemes.ts";

/** The folder that holds this package's `package.json`, whether we run from source or from a bundle. */
export function packageRoot(): string {
  let folder = dirname(fileURLToPath(import.meta.url));
  while (!existsSync(join(folder, "package.json")) && dirname(folder) !== folder) folder = dirname(folder);
  return folder;
}

/** The folder that holds `trunks` and the remote helper. */
export function commandFolder(): string {
  return join(packageRoot(), "dist", "bin");
}

/** Git names a helper after the URL's scheme, so `trunks+s3://` needs a command of its own. */
export function helperCommands(): string[] {
  return ["git-remote-trunks", ...SCHEMES.map((scheme) => `git-remote-trunks+${scheme}`)];
}

/**
 * In a job, this variable names a folder of scripts that start our commands on the runner's own Node. The link in that
 * folder says whose commands they are, since a job may also install a Trunks of its own.
 */
export const LAUNCHERS = { variable: "TRUNKS_LAUNCHERS", link: ".commands" };

function launcherFolder(): string | undefined {
  const folder = process.env[LAUNCHERS.variable];
  try {
    return folder && readlinkSync(join(folder, LAUNCHERS.link)) === commandFolder() ? folder : undefined;
  } catch {
    return undefined;
  }
}

/** A PATH on which Git finds this installation's helper, and the helper finds Node. */
export function pathWithHelper(path: string | undefined = process.env.PATH): string {
  return [launcherFolder(), commandFolder(), path, dirname(process.execPath)].filter(Boolean).join(delimiter);
}
