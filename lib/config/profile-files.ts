import { randomUUID } from "node:crypto";
import { mkdir, readdir, readFile, rename, rm, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import * as v from "valibot";
import { messageOf, systemCode, TrunksError } from "../errors.ts";
import type { Env } from "../store/settings.ts";
import { decodeText } from "../text.ts";
import { configFolder } from "./folders.ts";

const ProfileFile = v.object({
  url: v.string(),
  mirror_of: v.optional(v.string()),
  single_writer: v.optional(v.boolean(), false),
  read_only: v.optional(v.boolean()),
  credentials: v.optional(v.record(v.string(), v.string()), {}),
});

export type ProfileFile = v.InferOutput<typeof ProfileFile>;

/** Each profile is a file of its own, replaced whole, so writers need no lock and cannot undo each other. */
export function profilePath(name: string, env: Env): string {
  return join(configFolder(env), "storage", `${name}.json`);
}

export async function savedNames(env: Env): Promise<string[]> {
  const files = await readdir(join(configFolder(env), "storage")).catch(noneIfMissing);
  return (files ?? []).flatMap((file) => /^([a-z\d][a-z\d_.-]*)\.json$/.exec(file)?.slice(1) ?? []);
}

export async function readProfileFile(name: string, env: Env): Promise<ProfileFile | undefined> {
  const path = profilePath(name, env);
  const bytes = await readFile(path).catch(noneIfMissing);
  if (!bytes) return undefined;
  const result = v.safeParse(v.pipe(v.string(), v.parseJson(), ProfileFile), decodeText(bytes, path));
  if (result.success) return result.output;
  // The parser's own message would quote the file, credentials and all.
  const field = v.getDotPath(result.issues[0]);
  const fault = field ? `has no valid "${field}"` : "is not valid JSON, or not an object";
  throw new TrunksError("invalid", `${path} ${fault}. Mend it, or run: trunks storage remove ${name}`);
}

export async function writeProfileFile(name: string, file: ProfileFile, env: Env): Promise<void> {
  const path = profilePath(name, env);
  const temporary = `${path}.${randomUUID()}`;
  try {
    await mkdir(dirname(path), { recursive: true, mode: 0o700 });
    await writeFile(temporary, `${JSON.stringify(file, null, 2)}\n`, { mode: 0o600, flag: "wx", flush: true });
    await rename(temporary, path);
  } catch (error) {
    await rm(temporary, { force: true }).catch(() => {});
    throw new TrunksError("storage_failed", `cannot save the storage "${name}": ${messageOf(error)}`);
  }
}

function noneIfMissing(error: unknown): undefined {
  if (systemCode(error) === "ENOENT" || systemCode(error) === "ENOTDIR") return undefined;
  throw new TrunksError("denied", `cannot read the storage profiles: ${messageOf(error)}`);
}
