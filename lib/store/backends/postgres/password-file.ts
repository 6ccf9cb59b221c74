import { readFile, stat } from "node:fs/promises";
import { homedir } from "node:os";
import { join } from "node:path";
import { TrunksError } from "../../../errors.ts";
import { decodeText } from "../../../text.ts";
import type { Env } from "../../settings.ts";

/** The host, port, database and user. */
export type Login = readonly string[];

/** The password that libpq's file has for a login. The driver would read it too, but prints a warning when it does. */
export async function readPgpassPassword(login: Login, env: Env): Promise<string | undefined> {
  const path = env.PGPASSFILE || join(env.HOME || homedir(), ".pgpass");
  const facts = await stat(path).catch(() => undefined);
  if (!facts?.isFile()) return undefined;
  if (facts.mode & 0o077 && process.platform !== "win32") {
    throw new TrunksError("denied", `${path} is not used, because others can read it. Give it mode 0600`);
  }
  return passwordIn(decodeText(await readFile(path), path), login);
}

/** Each line is `host:port:database:user:password`, with `*` for any and `\` before a plain `:`. The first match counts. */
export function passwordIn(text: string, login: Login): string | undefined {
  const plain = (field: string): string => field.replace(/\\(.)/g, "$1");
  for (const line of text.split("\n")) {
    const fields = [...`${line}:`.matchAll(/((?:\\.|[^:\\])*):/gy)].map(([, field = ""]) => field);
    const password = fields[login.length];
    const isMatch = login.every((wanted, at) => fields[at] === "*" || plain(fields[at] ?? "") === wanted);
    if (isMatch && password !== undefined) return plain(password);
  }
  return undefined;
}
