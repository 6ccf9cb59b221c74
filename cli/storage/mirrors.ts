import type { Command } from "commander";
import { checkRepoName } from "../../lib/config/address.ts";
import { checkStorage, type Profile, publicAddress } from "../../lib/config/profiles.ts";
import { messageOf } from "../../lib/errors.ts";
import { plural } from "../../lib/text.ts";
import { type MirrorHealth, mirrorFaults, type RepoOutcome } from "../../lib/trunk/index.ts";
import { checked, type JsonFlag, type NameFlag, nameFrom, requiredName, withJson, withName } from "../options.ts";
import { align, complain, note, print } from "../print.ts";

const mirrors = (): Promise<typeof import("../../lib/trunk/index.ts")> => import("../../lib/trunk/index.ts");

export function addSyncCommands(storage: Command): void {
  withJson(withName(storage.command("sync"), "a primary or one of its mirrors (default: the primary)", checkStorage))
    .description("bring the mirrors level with the primary, and fill new ones")
    .option("--repo <name>", "only this repo", checked(checkRepoName))
    .action(sync);
  withJson(withName(storage.command("promote"), "the mirror's name", checkStorage))
    .description("make a mirror the primary")
    .action(promote);
}

async function sync(argument: string | undefined, flags: JsonFlag & NameFlag & { repo?: string }): Promise<void> {
  const name = nameFrom(argument, flags);
  const repos = await (await mirrors()).syncStorage(name, { repo: flags.repo, warn });
  print({ object: "sync", repos }, flags, () => describe(repos));
  if (!reportFailures(repos) && !flags.repo) reportMirrors(await (await mirrors()).examineMirrors(name));
}

function warn(message: string): void {
  complain(`warning: ${message}`);
}

/** Compares each mirror with the primary, and tries writing to those that this machine has a profile for. */
export async function pingMirrors({ name, mirrorOf }: Profile): Promise<MirrorHealth[]> {
  return name && !mirrorOf ? (await mirrors()).examineMirrors(name, { probe: true }) : [];
}

export function reportMirrors(all: readonly MirrorHealth[]): void {
  for (const health of all) {
    for (const { status, detail, fix } of mirrorFaults(health)) {
      complain(`${status === "warning" ? "warning: " : ""}mirror "${health.name}" (${health.url}): ${detail} ${fix}`);
      if (status === "failed") process.exitCode = 1;
    }
  }
}

async function promote(argument: string | undefined, flags: JsonFlag & NameFlag): Promise<void> {
  const name = requiredName(argument, flags, "mirror");
  const { repos, former } = await (await mirrors()).promoteStorage(name);
  print({ object: "promotion", name, repos, former }, flags, () => describe(repos));
  if (reportFailures(repos)) return;
  if (former?.unreachable) {
    note(`${former.unreachable}\nSo "${former.name}" was dropped, with any push that had left its mirrors behind.`);
  } else if (former) {
    note(`"${former.name}" is now a mirror.`);
  }
  note(`"${name}" is the primary. Point each clone at it: git remote set-url origin trunks://${name}/<repo>`);
}

/** Copies the primary's repos to a mirror that was just added. */
export async function fillMirror({ name }: Profile): Promise<void> {
  try {
    const repos = await (await mirrors()).syncStorage(name, { revive: [name], warn });
    if (!reportFailures(repos) && repos.length > 0) note(`Filled it with ${plural(repos.length, "repo")}.`);
  } catch (error) {
    complain(
      `warning: it is not filled yet: ${messageOf(error)} The next push fills it, and so does: trunks storage sync`,
    );
  }
}

/**
 * Removes a mirror from its primary's repos, and returns whether any had it. With no profile, it may be one that this
 * machine knows only from the repos.
 */
export async function releaseMirror(name: string, profile: Profile | undefined): Promise<boolean> {
  if (profile && (!profile.mirrorOf || profile.readOnly)) return false;
  try {
    const { repos, wasRecorded } = await (await mirrors()).detachMirror(
      profile?.mirrorOf,
      name,
      profile && publicAddress(profile),
    );
    reportFailures(repos);
    return wasRecorded || repos.some(({ error }) => !error);
  } catch (error) {
    if (profile) complain(`warning: the repos still list it: ${messageOf(error)} Run this again later.`);
    return false;
  }
}

function describe(repos: readonly RepoOutcome[]): string {
  if (repos.length === 0) return "There are no repos yet.";
  const state = ({ mirrors, error }: RepoOutcome): string =>
    error ? "failed" : mirrors.length > 0 ? `level on ${mirrors.join(", ")}` : "no mirrors";
  return align(repos.map((outcome) => [outcome.repo, state(outcome)]));
}

function reportFailures(repos: readonly RepoOutcome[]): boolean {
  const failed = repos.filter(({ error }) => error);
  for (const { repo, error } of failed) complain(`${repo}: ${error}`);
  if (failed.length > 0) process.exitCode = 1;
  return failed.length > 0;
}
