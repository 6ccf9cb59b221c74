import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from "node:fs";
import { dirname } from "node:path";
import * as v from "valibot";

/** A small JSON file that a mount keeps for itself. One that is missing or damaged counts as never written. */
export function readNote<Schema extends v.GenericSchema>(
  path: string,
  schema: Schema,
): v.InferOutput<Schema> | undefined {
  try {
    return v.parse(schema, JSON.parse(readFileSync(path, "utf8")));
  } catch {
    return undefined;
  }
}

/** Makes the note's own folder at most, so that a mount that was deleted does not come back. */
export function writeNote(path: string, value: unknown): void {
  if (!existsSync(dirname(path))) mkdirSync(dirname(path));
  writeFileSync(`${path}.${process.pid}`, JSON.stringify(value));
  renameSync(`${path}.${process.pid}`, path);
}
