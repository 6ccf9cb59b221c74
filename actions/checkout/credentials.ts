import { rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { saveState, setSecret } from "@actions/core";
import { findServer } from "../../lib/github/server.ts";
import { shellWord } from "../../lib/text.ts";
import { GRANT_FILE } from "../step/grant.ts";
import { StepGit } from "../step/step-git.ts";
import type { CheckoutInputs } from "./inputs.ts";

const TOKEN_FILE = "github-login";

/** Git settings that reach GitHub over HTTPS with the token. They only name the token's file, so they may be shown. */
export async function gitHubSettings(stepFolder: string, inputs: CheckoutInputs): Promise<Record<string, string>> {
  const { serverUrl } = findServer({ serverUrl: inputs.serverUrl });
  const overHttps = { [`url.${serverUrl}/.insteadOf`]: `git@${new URL(serverUrl).hostname}:` };
  if (!inputs.token) return overHttps;
  setSecret(inputs.token);
  const file = join(stepFolder, TOKEN_FILE);
  await writeFile(file, `username=x-access-token\npassword=${inputs.token}\n`, { mode: 0o600 });
  // The empty value disables the machine's own credential helpers, which would store the token.
  const helper = `!cat ${shellWord(file)} 2>/dev/null; :`;
  return { ...overHttps, [`credential.${serverUrl}/.helper`]: "", [`credential.${serverUrl}.helper`]: helper };
}

/** Lets later steps reach GitHub from the work tree and its submodules as this one did. */
export async function rememberToken(git: StepGit, stepFolder: string, settings: Record<string, string>): Promise<void> {
  const file = join(stepFolder, "github-config");
  for (const [key, value] of Object.entries(settings)) await git.read(["config", "--file", file, key, value]);
  saveState("tokenUser", git.folder);
  await inEachRepository(git, `git config --local --add include.path ${shellWord(file)}`);
}

export async function forgetToken(folder: string): Promise<void> {
  const command = "git config --local --unset-all include.path 'github-config$' || :";
  // The job may have removed the work tree.
  await inEachRepository(new StepGit(folder, { config: { "safe.directory": folder } }), command).catch(() => {});
}

async function inEachRepository(git: StepGit, command: string): Promise<void> {
  await git.with({ config: { "alias.here": `!${command}` } }).read(["here"]);
  await git.read(["submodule", "foreach", "--recursive", command]);
}

export async function dropCredentials(stepFolder: string): Promise<void> {
  await Promise.all([GRANT_FILE, TOKEN_FILE].map((name) => rm(join(stepFolder, name), { force: true })));
}
