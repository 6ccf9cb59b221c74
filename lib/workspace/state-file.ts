import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import * as v from "valibot";

/** Reads a small JSON file of a mount's own state. A missing or damaged file counts as never written. */
export function readStateFile<Schema extends v.GenericSchema>(
  path: string,
  schema: Schema,
): v.InferOutput<Schema> | undefined {
  try {
    return v.parse(schema, JSON.parse(readFileSync(path, "utf8")));
  } catch {
    return undefined;
  }
}

/** Creates only the file's immediate folder, so that a mount which was deleted is not re-created. */
export function writeStateFile(path: string, value: unknown): void {
  if (!existsSync(dirname(path))) mkdirSync(dirname(path));
  writeFileSync(`${path}.${process.pid}`, JSON.stringify(value));
  renameSync(`${path}.${process.pid}`, path);
}
