import * as v from "valibot";
import { parseJson } from "../../lib/ci/json.ts";
import { mapConcurrently } from "../../lib/concurrently.ts";
import { hasCode, TrunksError } from "../../lib/errors.ts";
import { patternMatcher } from "../../lib/patterns.ts";
import { exists, listKeys, readText, writeText } from "../../lib/store/operations.ts";
import type { Store } from "../../lib/store/store.ts";
import { formatBytes } from "../../lib/text.ts";
import type { AgeIdentity } from "./identity.ts";

/** The same as GitHub's. */
export const SECRET_SIZE_LIMIT = 48 * 1024;

const Limits = { branches: v.array(v.string()), tags: v.array(v.string()) };

/** The plaintext. It includes the repo, name and ref limits, so that no one can move the secret or widen its use. */
const Secret = v.object({ repo: v.string(), name: v.string(), value: v.string(), ...Limits });
export type Secret = v.InferOutput<typeof Secret>;

/** The stored form. The ref limits are repeated beside the ciphertext, so that they can be listed without a key. */
const Envelope = v.pipe(
  v.object({ ...Limits, recipient: v.string(), updated_at: v.string(), sealed: v.string() }),
  v.check((envelope) => hasValidLimits(envelope)),
);
export type Envelope = v.InferOutput<typeof Envelope>;

export interface StoredSecret {
  name: string;
  /** Absent if what is stored cannot be read. */
  envelope?: Envelope;
}

/** The name of a secret or variable, in upper case as on GitHub. The error does not quote what may be a misplaced value. */
export function checkName(name: string): string {
  if (!/^[A-Za-z_]\w{0,199}$/.test(name)) {
    throw new TrunksError("invalid", "a name is up to 200 letters, digits and _, and does not start with a digit.");
  }
  return name.toUpperCase();
}

export async function storeSecret(root: Store, secret: Secret, recipient: string): Promise<Envelope> {
  const { repo, name, value, branches, tags } = secret;
  if (Buffer.byteLength(value) > SECRET_SIZE_LIMIT) throw tooLarge();
  patternMatcher([...branches, ...tags]);
  const { armor, Encrypter } = await import("age-encryption");
  const encrypter = new Encrypter();
  encrypter.addRecipient(recipient);
  const sealed = armor.encode(await encrypter.encrypt(JSON.stringify({ ...secret, repo: repo.toLowerCase() })));
  const envelope = { branches, tags, recipient, updated_at: new Date().toISOString(), sealed };
  await writeText(root, keyOf(repo, name), `${JSON.stringify(envelope, null, 2)}\n`);
  return envelope;
}

export function tooLarge(): Error {
  return new TrunksError("limit_exceeded", `the value is larger than the limit of ${formatBytes(SECRET_SIZE_LIMIT)}.`);
}

export async function removeSecret(root: Store, repo: string, name: string): Promise<void> {
  if (!(await exists(root, keyOf(repo, name)))) throw new TrunksError("not_found", `${repo} has no secret ${name}.`);
  await root.delete(keyOf(repo, name));
}

export async function listSecrets(root: Store, repo: string): Promise<StoredSecret[]> {
  const names: string[] = [];
  for await (const { key } of listKeys(root, folderOf(repo))) {
    const name = /\/(\w+)\.json$/.exec(key)?.[1];
    if (name) names.push(name.toUpperCase());
  }
  return mapConcurrently(names, 16, async (name) => {
    const text = await readText(root, keyOf(repo, name), { maxBytes: 16 * SECRET_SIZE_LIMIT }).catch((error) =>
      hasCode(error, "limit_exceeded") ? undefined : Promise.reject(error),
    );
    return { name, envelope: parseJson(Envelope, text) };
  });
}

/** `undefined` if none of the keys opens it, or what it holds is not a secret. */
export async function decryptSecret(
  { sealed }: Envelope,
  identities: readonly AgeIdentity[],
): Promise<Secret | undefined> {
  const { armor, Decrypter } = await import("age-encryption");
  const decrypter = new Decrypter();
  for (const { secretKey } of identities) decrypter.addIdentity(secretKey);
  try {
    const secret = parseJson(Secret, await decrypter.decrypt(armor.decode(sealed), "text"));
    return secret && hasValidLimits(secret) ? secret : undefined;
  } catch {
    return undefined;
  }
}

function hasValidLimits({ branches, tags }: Pick<Secret, "branches" | "tags">): boolean {
  try {
    patternMatcher([...branches, ...tags]);
    return true;
  } catch {
    return false;
  }
}

/** A secret with any limit goes only to the branches and tags that it names: a tag `main` is not the branch. */
export function isAllowedOn({ branches, tags }: Pick<Secret, "branches" | "tags">, ref: string): boolean {
  if (branches.length + tags.length === 0) return true;
  const [, kind, name] = /^refs\/(heads|tags)\/(.+)$/.exec(ref) ?? [];
  return name !== undefined && patternMatcher(kind === "heads" ? branches : tags)(name);
}

function folderOf(repo: string): string {
  return `trunks/${repo.toLowerCase()}.ci/secrets/`;
}

function keyOf(repo: string, name: string): string {
  return `${folderOf(repo)}${name.toLowerCase()}.json`;
}
