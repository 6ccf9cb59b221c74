import type { Command } from "commander";
import { TrunksError } from "../../lib/errors.ts";
import { pageOf } from "../../lib/page.ts";
import type { Store } from "../../lib/store/store.ts";
import type { KeyOptions, RunnersKey } from "../../runner/secrets/recipient.ts";
import type { StoredSecret } from "../../runner/secrets/sealed.ts";
import { usingSelectedStorage } from "../open.ts";
import {
  asUsage,
  type JsonFlag,
  type ListFlags,
  type NameFlag,
  type RepoFlags,
  repeated,
  requiredName,
  withJson,
  withList,
  withName,
  withRepo,
  withStorage,
} from "../options.ts";
import { note, print, printList } from "../print.ts";
import { withKeyFile } from "../secret-options.ts";

interface KeyFlags extends RepoFlags, JsonFlag, Omit<KeyOptions, "env"> {}

type NameFlags = RepoFlags & JsonFlag & NameFlag;

interface SetFlags extends KeyFlags, NameFlags {
  branch?: string[];
  tag?: string[];
}

interface SecretView {
  object: "secret";
  name: string;
  branches: string[];
  tags: string[];
  /** Both `null` if what is stored is damaged. */
  recipient: string | null;
  updated_at: string | null;
}

export function addSecretsCommands(actions: Command): void {
  const secrets = actions.command("secrets").description("keep secrets that only the runners can open");
  withKey(withSecret(secrets.command("set")))
    .usage("<name> [options] < FILE")
    .description("seal the value on stdin to the runners' key, and store it")
    .option("--branch <pattern>", "give it only to runs on these branches; repeatable", repeated)
    .option("--tag <pattern>", "give it only to runs on these tags; repeatable", repeated)
    .action(set);
  withList(withRepo(secrets.command("list")))
    .description("list a repo's secrets, without their values")
    .action(list);
  withSecret(secrets.command("remove")).description("delete a secret").action(remove);
  withKey(withJson(withStorage(secrets.command("key"))))
    .description("show the runners' public key; for a storage without one, make the pair")
    .option("--replace", "publish this machine's key in place of the one in storage")
    .action(key);
}

function withSecret(command: Command): Command {
  return withName(withJson(withRepo(command)), "the secret's name");
}

function withKey(command: Command): Command {
  return withKeyFile(command).option("--trust <age1…>", "the public key that you know to be the runners'");
}

async function set(argument: string | undefined, flags: SetFlags): Promise<void> {
  const { listSecrets, storeSecret } = await import("../../runner/secrets/sealed.ts");
  const { runnersKey } = await import("../../runner/secrets/recipient.ts");
  const { readSecretValue } = await import("./secret-input.ts");
  const name = await secretName(argument, flags);
  await inRepo(flags, async (root, repo) => {
    const earlier = (await listSecrets(root, repo)).map(viewOf).find((secret) => secret.name === name);
    if (earlier && earlier.branches.length + earlier.tags.length > 0 && !flags.branch && !flags.tag) {
      const remedy = "Give --branch or --tag again; to lift the limit, remove the secret first.";
      throw new TrunksError("rejected", `${name} is limited to ${describeLimits(earlier)}. ${remedy}`);
    }
    const value = await readSecretValue(name);
    const { recipient } = await announce(await runnersKey(root, { ...flags, env: process.env }));
    const secret = { repo, name, value, branches: flags.branch ?? [], tags: flags.tag ?? [] };
    const view = viewOf({ name, envelope: await storeSecret(root, secret, recipient) });
    print(view, flags, () => `Sealed ${name} for ${repo} (${describeLimits(view)}).`);
  });
}

async function list(flags: RepoFlags & ListFlags): Promise<void> {
  const { listSecrets } = await import("../../runner/secrets/sealed.ts");
  const { readPublished } = await import("../../runner/secrets/recipient.ts");
  await inRepo(flags, async (root, repo) => {
    const [secrets, current] = await Promise.all([listSecrets(root, repo), readPublished(root).catch(() => undefined)]);
    const describe = (secret: SecretView): string => {
      const isOld = current && secret.recipient && secret.recipient !== current;
      return describeLimits(secret) + (isOld ? " (sealed to an old key: set it again)" : "");
    };
    printList(pageOf(secrets.map(viewOf), flags), flags, {
      empty: `${repo} has no secrets. Add one with: trunks actions secrets set NAME`,
      columns: { NAME: ({ name }) => name, FOR: describe, UPDATED: ({ updated_at }) => updated_at ?? "" },
    });
  });
}

async function remove(argument: string | undefined, flags: NameFlags): Promise<void> {
  const { removeSecret } = await import("../../runner/secrets/sealed.ts");
  const name = await secretName(argument, flags);
  await inRepo(flags, async (root, repo) => {
    await removeSecret(root, repo, name);
    print({ object: "secret", name, deleted: true }, flags, () => `Removed ${name} from ${repo}.`);
  });
}

async function key(flags: KeyFlags & { replace?: boolean }): Promise<void> {
  const { replaceRunnersKey, runnersKey } = await import("../../runner/secrets/recipient.ts");
  const find = flags.replace ? replaceRunnersKey : runnersKey;
  const found = await usingSelectedStorage(flags, ({ root }) => find(root, { ...flags, env: process.env }));
  const { recipient, held } = await announce(found);
  print({ object: "runner_key", recipient, held }, flags, () => recipient);
}

/** The repo need not exist yet: its first push may need the secrets. */
async function inRepo(flags: RepoFlags, work: (root: Store, repo: string) => Promise<void>): Promise<void> {
  const { selectTrunk, usingStorage } = await import("../lazy-trunk.ts");
  const trunk = await selectTrunk(flags);
  await usingStorage(trunk.storage, ({ root }) => work(root, trunk.name));
}

async function secretName(argument: string | undefined, flags: NameFlags): Promise<string> {
  const { checkName } = await import("../../runner/secrets/sealed.ts");
  const name = requiredName(argument, flags, "secret");
  if (name.includes("=")) throw new TrunksError("usage", "give the secret's name alone. A value is read from stdin.");
  return asUsage(() => checkName(name));
}

async function announce(found: RunnersKey): Promise<RunnersKey> {
  const { defaultIdentityFile } = await import("../../runner/secrets/identity.ts");
  if (found.news === "created") {
    note(`Made the runners' key: ${defaultIdentityFile(process.env)}`);
    note("A runner on this machine uses it. Give other runners a copy, with --key-file or TRUNKS_RUNNER_KEY.");
  } else if (found.news === "first_seen") {
    note(`The runners' key is ${found.recipient}. This machine will refuse any other from now on.`);
  }
  return found;
}

function viewOf({ name, envelope }: StoredSecret): SecretView {
  const { branches = [], tags = [], recipient = null, updated_at = null } = envelope ?? {};
  return { object: "secret", name, branches, tags, recipient, updated_at };
}

function describeLimits({ branches, tags, recipient }: SecretView): string {
  if (!recipient) return "damaged: set it again";
  const limits = [...branches.map((name) => `branch ${name}`), ...tags.map((name) => `tag ${name}`)];
  return limits.join(", ") || "every branch and tag";
}
