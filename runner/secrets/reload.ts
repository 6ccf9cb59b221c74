import { stat } from "node:fs/promises";
import { messageOf } from "../../lib/errors.ts";

export interface Reloaded<Value> {
  value: Value;
  /** Why the file's present content could not be used. `value` is then the last that could. */
  problem?: string;
}

/**
 * Loads a value from a file now, and returns a function that loads it again whenever the file has changed. The value is
 * kept if the file is removed, or is a pipe, which can be read only once. Throws only at the first load.
 */
export async function reloading<Value>(
  path: string,
  load: () => Promise<Value>,
): Promise<() => Promise<Reloaded<Value>>> {
  let loaded = { version: await versionOf(path), value: await load() };
  return async () => {
    const version = await versionOf(path);
    try {
      if (version !== undefined && version !== loaded.version) loaded = { version, value: await load() };
      return { value: loaded.value };
    } catch (error) {
      return { value: loaded.value, problem: messageOf(error) };
    }
  };
}

async function versionOf(path: string): Promise<string | undefined> {
  const found = await stat(path, { bigint: true }).catch(() => undefined);
  return found?.isFile() ? `${found.ino} ${found.size} ${found.ctimeNs}` : undefined;
}
