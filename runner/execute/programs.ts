import { accessSync, chmodSync, constants, existsSync, statSync, writeFileSync } from "node:fs";
import { delimiter, join, resolve } from "node:path";
import { makeFolder } from "./job-folder.ts";

/** The file that starting `name` would run: one in a folder of `path`, unless the name has a slash. */
export function findProgram(name: string, path: string | undefined, cwd: string = "."): string | undefined {
  const folders = name.includes("/") ? [""] : (path ?? "").split(delimiter);
  return folders.map((folder) => resolve(cwd, folder, name)).find((file) => existsSync(file) && isProgram(file));
}

function isProgram(file: string): boolean {
  try {
    accessSync(file, constants.X_OK);
    return statSync(file).isFile();
  } catch {
    return false;
  }
}

export function wrapperScript(words: string[]): string {
  return `#!/bin/sh\nexec ${words.join(" ")} "$@"\n`;
}

/** Writes scripts into a folder, for any user to run, and returns the folder. */
export function writePrograms(folder: string, programs: Record<string, string>): string {
  makeFolder(folder, 0o755);
  for (const [name, text] of Object.entries(programs)) {
    writeFileSync(join(folder, name), text);
    chmodSync(join(folder, name), 0o755);
  }
  return folder;
}

/** Where `pip install --user`, pipx and `cargo install` put commands. GitHub's machines have them on PATH. */
export function userProgramFolders(home: string): string[] {
  return [join(home, ".local", "bin"), join(home, ".cargo", "bin")];
}
