import { createHash } from "node:crypto";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { packageRoot } from "../lib/installation.ts";

/** The folders that `dist` is built from. */
export const SOURCE_FOLDERS = ["actions", "cli", "helper", "lib", "runner", "scripts", "server"];

/** The build writes the hash of its sources here last, so that tests can tell whether `dist` is stale. */
export const BUILD_STAMP = join(packageRoot(), "dist", ".sources");

export function hashSources(): string {
  const files = SOURCE_FOLDERS.flatMap((folder) =>
    readdirSync(join(packageRoot(), folder), { recursive: true, withFileTypes: true }),
  ).flatMap((entry) => (entry.isFile() ? join(entry.parentPath, entry.name) : []));
  const hash = createHash("sha256");
  for (const file of [join(packageRoot(), "package-lock.json"), ...files.sort()]) hash.update(readFileSync(file));
  return hash.digest("hex");
}
