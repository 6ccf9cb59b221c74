import { randomUUID } from "node:crypto";
import { link, mkdir, readFile, rename, rm, writeFile } from "node:fs/promises";
import { dirname } from "node:path";
import { messageOf, systemCode, TrunksError } from "../../lib/errors.ts";
import { decodeText } from "../../lib/text.ts";

/** `undefined` if there is no such file. */
export async function readTextIfAny(path: string): Promise<string | undefined> {
  const bytes = await readFile(path).catch((error) => {
    if (systemCode(error) === "ENOENT") return undefined;
    throw new TrunksError("invalid", `cannot read ${path}: ${messageOf(error)}`);
  });
  return bytes && decodeText(bytes, path);
}

export async function readNamedFile(path: string): Promise<string> {
  const text = await readTextIfAny(path);
  if (text === undefined) throw new TrunksError("not_found", `there is no file ${path}.`);
  return text;
}

/** Writes a file atomically, readable only by its owner. Without `replace`, an existing file is kept. */
export async function writePrivately(path: string, text: string, { replace }: { replace: boolean }): Promise<void> {
  const temporary = `${path}.${randomUUID()}`;
  try {
    await mkdir(dirname(path), { recursive: true, mode: 0o700 });
    await writeFile(temporary, text, { mode: 0o600, flush: true });
    await (replace ? rename : link)(temporary, path);
  } catch (error) {
    if (replace || systemCode(error) !== "EEXIST") {
      throw new TrunksError("storage_failed", `cannot write ${path}: ${messageOf(error)}`);
    }
  } finally {
    await rm(temporary, { force: true }).catch(() => {});
  }
}
