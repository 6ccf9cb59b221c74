import { readFile } from "node:fs/promises";
import { homedir, userInfo } from "node:os";
import { join } from "node:path";
import ssh2, { type AnyAuthMethod, type ParsedKey, type ServerHostKeyAlgorithm } from "ssh2";
import { messageOf, TrunksError } from "../../../errors.ts";
import { decodeText } from "../../../text.ts";
import { type Location, splitHost } from "../../location.ts";
import { hasOwnCredentials } from "../../resolve.ts";
import { type BackendContext, withDeadline } from "../backend.ts";
import { fingerprintOf, type KnownKey, knownKeys } from "./known-hosts.ts";

const DEFAULT_KEYS = ["id_ed25519", "id_ecdsa", "id_rsa"];

const ALGORITHMS: ServerHostKeyAlgorithm[] = [
  "ssh-ed25519",
  "ecdsa-sha2-nistp256",
  "ecdsa-sha2-nistp384",
  "ecdsa-sha2-nistp521",
  "rsa-sha2-512",
  "rsa-sha2-256",
  "ssh-rsa",
];

/** How to verify an SSH server and how to log in to it. */
export interface SshLogin {
  host: string;
  port: number;
  username: string;
  /** To try in order. */
  methods: AnyAuthMethod[];
  /** Algorithms with a known host key come first, or the server might present a key that we cannot verify. */
  algorithms: ServerHostKeyAlgorithm[];
  /** Why the server's key is not to be trusted, if it is not. */
  hostKeyError(key: Buffer): TrunksError | undefined;
}

export async function loginOf(location: Location, context: BackendContext): Promise<SshLogin> {
  const { host, port = 22 } = splitHost(location.host);
  const { known_hosts, host_key } = location.settings;
  const sshFolder = join(context.env.HOME || homedir(), ".ssh");
  const file = known_hosts ?? join(sshFolder, "known_hosts");
  const texts = await Promise.all([file, "/etc/ssh/ssh_known_hosts"].map(readKnownHosts));
  const known = knownKeys(texts.join("\n"), host, port);
  const isKnown = (algorithm: string): boolean =>
    known.some(({ type }) => type === algorithm.replace(/^rsa-.*/, "ssh-rsa"));
  const username = location.user ?? userInfo().username;
  return {
    host,
    port,
    username,
    methods: await methodsOf(location, context, username, sshFolder),
    algorithms: host_key ? ALGORITHMS : ALGORITHMS.toSorted((left, right) => +isKnown(right) - +isKnown(left)),
    hostKeyError(key) {
      const fault = faultOf(fingerprintOf(key), known, host_key);
      const remedy = `If you have checked it, connect once with "ssh -p ${port} ${username}@${host}", or give it as --host-key`;
      if (fault === "unknown") return refusal(key, `is not in ${file}. ${remedy}`);
      if (fault === "changed") {
        return refusal(key, `is not the one in ${host_key ? "host_key" : file}. Someone may be posing as the server`);
      }
      return fault && refusal(key, "has been revoked");
    },
  };
}

function refusal(key: Buffer, fault: string): TrunksError {
  return new TrunksError("denied", `the host key ${fingerprintOf(key)} ${fault}`);
}

function faultOf(shown: string, known: KnownKey[], pinned?: string): "revoked" | "unknown" | "changed" | undefined {
  if (known.some(({ fingerprint, revoked }) => revoked && fingerprint === shown)) return "revoked";
  const trusted = pinned?.split(",") ?? known.filter(({ revoked }) => !revoked).map(({ fingerprint }) => fingerprint);
  if (trusted.includes(shown)) return undefined;
  return trusted.length === 0 ? "unknown" : "changed";
}

async function methodsOf(
  { settings }: Location,
  { env, defaultCredentials, timeout }: BackendContext,
  username: string,
  sshFolder: string,
): Promise<AnyAuthMethod[]> {
  const { password, ssh_key, private_key, passphrase } = settings;
  const methods: AnyAuthMethod[] = [];
  if (private_key || ssh_key) {
    const text = private_key ?? (await readText(ssh_key ?? "").catch((error) => refuseKey(messageOf(error))));
    const key = parseKey(text, passphrase);
    methods.push({ type: "publickey", username, key: key instanceof Error ? refuseKey(key.message) : key });
  }
  if (password) {
    methods.push({ type: "password", username, password });
    methods.push({
      type: "keyboard-interactive",
      username,
      prompt: (_name, _instructions, _language, prompts, finish) => finish(prompts.map(() => password)),
    });
  }
  if (hasOwnCredentials(settings) || !defaultCredentials) return methods;

  const agent = env.SSH_AUTH_SOCK;
  if (agent && (await withDeadline(holdsKeys(agent), timeout).catch(() => false))) {
    methods.push({ type: "agent", username, agent });
  }
  for (const name of DEFAULT_KEYS) {
    const key = parseKey(await readText(join(sshFolder, name)).catch(() => ""), passphrase);
    if (!(key instanceof Error)) methods.push({ type: "publickey", username, key });
  }
  return methods;
}

/** Checks the SSH agent first. A dead one, as in an old terminal, would end the login before any key is tried. */
function holdsKeys(agent: string): Promise<boolean> {
  return new Promise((resolve) => ssh2.createAgent(agent).getIdentities((_error, keys) => resolve(!!keys?.length)));
}

/** A key that was pasted from a terminal may have spaces around its lines. */
function parseKey(text: string, passphrase: string | undefined): ParsedKey | Error {
  const lines = text.split("\n").map((line) => line.trim());
  return ssh2.utils.parseKey(lines.join("\n"), passphrase);
}

function refuseKey(cause: string): never {
  throw new TrunksError("denied", `the SSH key cannot be used: ${cause}`);
}

/** Falls back to Latin-1, so that a comment in a legacy encoding does not hide the keys around it. */
function readKnownHosts(path: string): Promise<string> {
  return readText(path)
    .catch(() => readFile(path, "latin1"))
    .catch(() => "");
}

async function readText(path: string): Promise<string> {
  return decodeText(await readFile(path), path);
}
