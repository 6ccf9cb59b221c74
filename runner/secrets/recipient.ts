import { createHash } from "node:crypto";
import { join } from "node:path";
import { configFolder } from "../../lib/config/folders.ts";
import { TrunksError } from "../../lib/errors.ts";
import { readText, writeText } from "../../lib/store/operations.ts";
import type { Env } from "../../lib/store/settings.ts";
import type { Store } from "../../lib/store/store.ts";
import { readTextIfAny, writePrivately } from "./files.ts";
import { createIdentity, loadIdentities } from "./identity.ts";

// The runners' public key is published in storage, where any writer could swap in their own. So a machine encrypts only
// to a key that it holds, was given with `--trust`, or saw there the first time, as SSH does with a host key.

const KEY = "trunks/.runners/recipient";

export interface KeyOptions {
  /** A file of secret keys. */
  keyFile?: string;
  /** The public key that the user vouches for. */
  trust?: string;
  env: Env;
}

export interface RunnersKey {
  recipient: string;
  /** Whether this machine has its secret half. */
  held: boolean;
  /** `created`: the pair was made just now. `first_seen`: it was taken from the storage on trust. */
  news?: "created" | "published" | "first_seen";
}

/** The key to encrypt secrets to. A storage that has none gets this machine's key, which is created if needed. */
export async function runnersKey(root: Store, { keyFile, trust, env }: KeyOptions): Promise<RunnersKey> {
  const own = (await loadIdentities(keyFile, env)).map(({ recipient }) => recipient);
  const pinned = (await readTextIfAny(pinFile(root, env)))?.trim();
  const trusted = trust === undefined ? undefined : await checkRecipient(trust, "--trust");
  let news: RunnersKey["news"];
  let published = await readPublished(root);
  if (published === undefined) {
    const known = trusted ?? pinned ?? own[0];
    const first = known ?? (await createIdentity(env)).recipient;
    if (!known) own.push(first);
    await root.create(KEY, Buffer.from(`${first}\n`));
    published = (await readPublished(root)) ?? first;
    news = known ? "published" : "created";
  }
  // This machine's other keys are retired ones, which may have been retired because they leaked.
  const expected = trusted ? [trusted] : [pinned, own[0]].filter((key) => key !== undefined);
  if (expected.length > 0 && !expected.includes(published)) throw unexpectedKey(root, published, expected[0]);
  if (published !== pinned) await pin(root, published, env);
  return { recipient: published, held: own.includes(published), news: expected.length === 0 ? "first_seen" : news };
}

/** Publishes this machine's key, which is made if need be, in place of whatever is there. */
export async function replaceRunnersKey(root: Store, { keyFile, env }: KeyOptions): Promise<RunnersKey> {
  const [existing] = await loadIdentities(keyFile, env);
  const { recipient } = existing ?? (await createIdentity(env));
  await writeText(root, KEY, `${recipient}\n`);
  await pin(root, recipient, env);
  return { recipient, held: true, news: existing ? "published" : "created" };
}

/** Do not encrypt to this key: it has not been checked against the one that this machine trusts. */
export async function readPublished(root: Store): Promise<string | undefined> {
  const text = await readText(root, KEY, { maxBytes: 8192 });
  return text === undefined ? undefined : checkRecipient(text.trim(), `${KEY} in ${root.url}`);
}

async function checkRecipient(recipient: string, source: string): Promise<string> {
  const { Encrypter } = await import("age-encryption");
  try {
    new Encrypter().addRecipient(recipient);
  } catch {
    throw new TrunksError("invalid", `${source} is not an age public key (age1…).`);
  }
  return recipient;
}

function unexpectedKey(root: Store, published: string, expected: string | undefined): Error {
  const message = [
    `the runners' key in ${root.url} is not the one that this machine expects. Nothing was sealed.`,
    `  in storage: ${published}`,
    `  expected:   ${expected}`,
    "Compare it with what a runner's owner has. If it is right, run: trunks actions secrets key --trust KEY",
    "If it is not, run this where the runners' secret key is: trunks actions secrets key --replace",
  ];
  return new TrunksError("rejected", message.join("\n"));
}

function pinFile(root: Store, env: Env): string {
  return join(configFolder(env), "recipients", createHash("sha256").update(root.url).digest("hex").slice(0, 32));
}

function pin(root: Store, recipient: string, env: Env): Promise<void> {
  return writePrivately(pinFile(root, env), `${recipient}\n`, { replace: true });
}
