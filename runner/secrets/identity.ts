import { join } from "node:path";
import { configFolder } from "../../lib/config/folders.ts";
import { TrunksError } from "../../lib/errors.ts";
import type { Env } from "../../lib/store/settings.ts";
import { readNamedFile, readTextIfAny, writePrivately } from "./files.ts";

/** An age key pair. */
export interface AgeIdentity {
  secretKey: string;
  recipient: string;
}

export function defaultIdentityFile(env: Env): string {
  return join(configFolder(env), "runner.key");
}

/**
 * This machine's keys: from the file given, or `TRUNKS_RUNNER_KEY`, or the default file. There may be none. The first is
 * the current one; any others open what was sealed before a change of key.
 */
export async function loadIdentities(file: string | undefined, env: Env): Promise<AgeIdentity[]> {
  if (file !== undefined) return parseIdentities(await readNamedFile(file), file);
  if (env.TRUNKS_RUNNER_KEY) return parseIdentities(env.TRUNKS_RUNNER_KEY, "TRUNKS_RUNNER_KEY");
  const text = await readTextIfAny(defaultIdentityFile(env));
  return text === undefined ? [] : parseIdentities(text, defaultIdentityFile(env));
}

/** Makes the default file, unless another process has just done so, and returns the key that it holds. */
export async function createIdentity(env: Env): Promise<AgeIdentity> {
  const { generateX25519Identity, identityToRecipient } = await import("age-encryption");
  const secretKey = await generateX25519Identity();
  const path = defaultIdentityFile(env);
  const text = `# public key: ${await identityToRecipient(secretKey)}\n${secretKey}\n`;
  await writePrivately(path, text, { replace: false });
  const [identity] = await parseIdentities(await readNamedFile(path), path);
  return identity;
}

/** The format of `age-keygen`: a key a line, and comments. */
async function parseIdentities(text: string, source: string): Promise<[AgeIdentity, ...AgeIdentity[]]> {
  const { identityToRecipient } = await import("age-encryption");
  const keys = text
    .split("\n")
    .map((line) => line.trim())
    .filter((line) => line !== "" && !line.startsWith("#"));
  // The library's own error would quote the key.
  const [first, ...others] = await Promise.all(
    keys.map(async (secretKey) => ({ secretKey, recipient: await identityToRecipient(secretKey) })),
  ).catch(() => []);
  if (!first) throw new TrunksError("invalid", `${source} must hold age keys (AGE-SECRET-KEY-1…), one a line.`);
  return [first, ...others];
}
