import { type FSWatcher, watch } from "node:fs";
import { basename, dirname } from "node:path";
import { systemCode } from "../../../errors.ts";
import { TEMP_FILE_PREFIX } from "../../keys.ts";

/**
 * Calls `listener` when something in `folder` changes. A folder exists only while it holds keys, so until then we watch
 * its nearest ancestor. If the system is out of watches, no events come, which the `Store` contract allows.
 */
export function watchFolder(folder: string, listener: () => void): () => Promise<void> {
  let watcher: FSWatcher | undefined;

  const arm = (): void => {
    const previous = watcher;
    watcher = watchNearest(folder, (watched, name) => {
      if (name?.startsWith(TEMP_FILE_PREFIX) || !watcher) return;
      const hasMoved = watched !== folder || name === basename(folder);
      if (hasMoved) arm();
      listener();
    });
    previous?.close();
  };

  arm();
  return async () => {
    watcher?.close();
    watcher = undefined;
  };
}

type OnChange = (watched: string, name: string | null) => void;

function watchNearest(folder: string, onChange: OnChange): FSWatcher | undefined {
  const own = tryWatch(folder, onChange);
  if (own !== "absent") return own;
  const above = dirname(folder) === folder ? undefined : watchNearest(dirname(folder), onChange);
  // The folder may have been made before the watch above it began.
  const late = tryWatch(folder, onChange);
  if (late === "absent") return above;
  above?.close();
  return late;
}

function tryWatch(folder: string, onChange: OnChange): FSWatcher | "absent" | undefined {
  try {
    return watch(folder, (_event, name) => onChange(folder, name)).on("error", () => {});
  } catch (error) {
    return systemCode(error) === "ENOENT" ? "absent" : undefined;
  }
}
