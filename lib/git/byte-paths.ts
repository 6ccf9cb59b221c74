// To Git a path is bytes. Node decodes the environment and a child's arguments as UTF-8, so a folder with another
// encoding in its name would be lost. On Linux such a folder is opened once, and then named by its descriptor.
import { isUtf8 } from "node:buffer";
import { existsSync, openSync, readFileSync, realpathSync } from "node:fs";
import { TrunksError } from "../errors.ts";

const aliases = new Map<string, string>();

/** A path to the same place that Node, and the commands that it starts, can use for as long as this process lives. */
export function usablePath(path: Buffer): string {
  if (isUtf8(path)) return path.toString();
  if (!existsSync("/proc/self/fd")) {
    const message = `the path ${path} is not UTF-8, which works only on Linux. Rename the folder.`;
    throw new TrunksError("unsupported", message);
  }
  const names = path.toString("latin1").split("/");
  const end = names.findLastIndex((name) => !isUtf8(Buffer.from(name, "latin1"))) + 1;
  const folder = names.slice(0, end).join("/");
  const alias = aliases.get(folder) ?? `/proc/${process.pid}/fd/${openSync(Buffer.from(folder, "latin1"), "r")}`;
  aliases.set(folder, alias);
  return Buffer.from([alias, ...names.slice(end)].join("/"), "latin1").toString();
}

export function isInFolderNotUtf8(): boolean {
  try {
    return !isUtf8(realpathSync.native(".", "buffer"));
  } catch {
    // The folder has been deleted.
    return false;
  }
}

const PATH_VARIABLE =
  /^(HOME|TMPDIR|XDG_\w+_HOME|GIT_(DIR|WORK_TREE|COMMON_DIR|OBJECT_DIRECTORY|INDEX_FILE|SHALLOW_FILE|CONFIG_GLOBAL))=(.*)$/s;

/** Replaces each path in this process's environment that Node could not decode. */
export function restorePathVariables(): void {
  const isGarbled = Object.values(process.env).some((value) => value?.includes("\ufffd"));
  if (!isGarbled || !existsSync("/proc/self/environ")) return;
  for (const entry of readFileSync("/proc/self/environ", "latin1").split("\0")) {
    const [, name, , value = ""] = PATH_VARIABLE.exec(entry) ?? [];
    if (!name || !process.env[name]?.includes("\ufffd")) continue;
    try {
      process.env[name] = usablePath(Buffer.from(value, "latin1"));
    } catch {
      // The variable names a folder that does not exist. Whoever needs the folder will report that.
    }
  }
}
