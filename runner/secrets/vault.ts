import { TrunksError } from "../../lib/errors.ts";
import type { Env } from "../../lib/store/settings.ts";
import type { Store } from "../../lib/store/store.ts";
import { parseDotenv } from "./dotenv.ts";
import { readNamedFile } from "./files.ts";
import { type AgeIdentity, defaultIdentityFile, loadIdentities } from "./identity.ts";
import { reloading } from "./reload.ts";
import { checkName, decryptSecret, isAllowedOn, listSecrets, type Secret, type StoredSecret } from "./sealed.ts";

/** Named as the runner's flags are. */
export interface VaultOptions {
  /** Names of environment variables. */
  secret?: string[];
  secretFile?: string[];
  /** `NAME=value`, or the name of an environment variable. */
  var?: string[];
  varFile?: string[];
  keyFile?: string;
}

export interface JobSecrets {
  secrets: Record<string, string>;
  /** For the job's log: each stored secret that is meant for other refs, and each file that could not be read again. */
  notes: string[];
  /** By name, why each stored secret for this ref cannot be opened. A job that names one must not run. */
  unopened: Record<string, string>;
}

/** A runner's own secrets and variables, and its means to open those in storage. Names are in upper case. */
export interface Vault {
  vars: Record<string, string>;
  /** A repo's stored secret overrides the runner's own secret of the same name. */
  secretsFor(root: Store, repo: string, ref: string): Promise<JobSecrets>;
}

/**
 * Reads every file and variable now, so that a mistake stops the runner at its start. The files of keys and secrets are
 * read again for a job if they have changed.
 */
export async function openVault(options: VaultOptions, env: Env = process.env): Promise<Vault> {
  if (options.secret?.some((name) => name.includes("="))) {
    const remedy = "Put the value in the environment variable of that name, or use --secret-file.";
    throw new TrunksError("usage", `--secret takes only a name, since other users can see a command line. ${remedy}`);
  }
  const { secretFile = [], varFile = [], keyFile } = options;
  const secretFiles = await Promise.all(secretFile.map((file) => reloading(file, () => readDotenv(file))));
  const flagSecrets = readFlags(options.secret, "--secret", env);
  const vars = Object.assign({}, ...(await Promise.all(varFile.map(readDotenv))), readFlags(options.var, "--var", env));
  const loadKeys = await reloading(keyFile ?? defaultIdentityFile(env), () => loadIdentities(keyFile, env));
  return {
    vars,
    async secretsFor(root, repo, ref) {
      const [keys, ...files] = await Promise.all([loadKeys(), ...secretFiles.map((load) => load())]);
      const result: JobSecrets = {
        // Later files override earlier ones, and flags override files.
        secrets: Object.assign({}, ...files.map(({ value }) => value), flagSecrets),
        notes: files.flatMap(({ problem }) =>
          problem ? `The runner uses the secrets that it read earlier: ${problem}` : [],
        ),
        unopened: {},
      };
      for (const stored of await listSecrets(root, repo)) {
        const { name, envelope } = stored;
        const opened = await open(stored, keys.value, repo);
        // The limits beside the ciphertext can be forged, so they may withhold a secret but never grant one.
        const limits = "reason" in opened ? envelope : opened;
        if (limits && !isAllowedOn(limits, ref)) {
          result.notes.push(`The stored secret ${name} is left out: it is not for ${ref}.`);
        } else if ("reason" in opened) {
          const hint = keys.problem ? ` Its key file cannot be used: ${keys.problem}` : "";
          result.unopened[name] = `The runner cannot open the stored secret ${name}: ${opened.reason}.${hint}`;
          delete result.secrets[name];
        } else {
          result.secrets[name] = opened.value;
        }
      }
      return result;
    },
  };
}

async function readDotenv(file: string): Promise<Record<string, string>> {
  const entries = Object.entries(parseDotenv(await readNamedFile(file), file));
  return Object.fromEntries(entries.map(([name, value]) => [checkName(name), value]));
}

function readFlags(flags: string[] = [], flag: string, env: Env): Record<string, string> {
  const values: Record<string, string> = {};
  for (const given of flags) {
    const [name = "", ...rest] = given.split("=");
    const upperCase = checkName(name);
    const value = rest.length > 0 ? rest.join("=") : env[name];
    if (value === undefined) {
      throw new TrunksError("invalid", `${flag} ${name}: there is no such environment variable.`);
    }
    values[upperCase] = value;
  }
  return values;
}

async function open(
  { name, envelope }: StoredSecret,
  identities: AgeIdentity[],
  repo: string,
): Promise<Secret | { reason: string }> {
  const secret = envelope && identities.length > 0 ? await decryptSecret(envelope, identities) : undefined;
  if (!secret) {
    if (!envelope || identities.some(({ recipient }) => recipient === envelope.recipient)) {
      return { reason: "it is damaged. Set it again" };
    }
    const has = identities.length === 0 ? "has no key" : `has another key, ${identities[0]?.recipient}`;
    return { reason: `it is sealed to ${envelope.recipient}, and this runner ${has}. See trunks runner --key-file` };
  }
  if (secret.name !== name || secret.repo !== repo.toLowerCase()) {
    return { reason: "it was sealed for another repo or name, and copied here" };
  }
  return secret;
}
