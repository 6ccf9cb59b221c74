import { accessSync, constants, realpathSync } from "node:fs";
import { delimiter, join } from "node:path";
import { listProfiles, openProfile, type Profile, resolveProfile } from "../lib/config/profiles.ts";
import { messageOf } from "../lib/errors.ts";
import { tryGit } from "../lib/git/git.ts";
import { commandFolder } from "../lib/installation.ts";
import { maskUrl } from "../lib/store/location.ts";
import { examineMirrors, findTrunksRemote, mirrorFaults, remoteAddress } from "../lib/trunk/index.ts";
import { missingFuse } from "../lib/workspace/virtual/mount-point.ts";

const OLDEST_NODE = "20.19";
const OLDEST_GIT = "2.31";

export interface Diagnosis {
  name: string;
  /** A `warning` means that only some features will not work. */
  status: "ok" | "warning" | "failed";
  detail: string;
  fix: string | null;
}

/** Looks at this machine's set-up, and writes nothing anywhere. */
export async function diagnoseMachine(): Promise<Diagnosis[]> {
  const [git, storages, remote] = await Promise.all([checkGit(), checkStorages(), checkRemote()]);
  return [
    checkVersion("node", process.versions.node, OLDEST_NODE),
    git,
    checkHelper(),
    ...storages,
    ...remote,
    checkFuse(),
  ];
}

function passed(name: string, detail: string): Diagnosis {
  return { name, status: "ok", detail, fix: null };
}

function checkVersion(name: string, version: string, oldest: string): Diagnosis {
  if (version.localeCompare(oldest, "en", { numeric: true }) >= 0) return passed(name, version);
  return { name, status: "failed", detail: `${version} is too old`, fix: `Install ${name} ${oldest} or later.` };
}

async function checkGit(): Promise<Diagnosis> {
  const version = /\d+(\.\d+)+/.exec((await tryGit(["version"]).catch(() => undefined))?.stdout ?? "")?.[0];
  if (version) return checkVersion("git", version, OLDEST_GIT);
  return { name: "git", status: "failed", detail: "not on PATH", fix: `Install git ${OLDEST_GIT} or later.` };
}

function checkHelper(): Diagnosis {
  const [name, command] = ["helper", "git-remote-trunks"];
  const found = (process.env.PATH ?? "")
    .split(delimiter)
    .map((folder) => join(folder, command))
    .find(isExecutable);
  const fix = `Put ${commandFolder()} first on PATH, or work in: trunks shell`;
  if (!found) return { name, status: "failed", detail: `${command} is not on PATH, so Git cannot reach a trunk`, fix };
  if (realpathSync(found) === realpathSync(join(commandFolder(), command))) return passed(name, found);
  return { name, status: "warning", detail: `${found} belongs to another installation`, fix };
}

function isExecutable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}

async function checkStorages(): Promise<Diagnosis[]> {
  const name = "profiles";
  try {
    const profiles = await listProfiles();
    if (profiles.length === 0) {
      return [
        { name, status: "failed", detail: "no storage is set up", fix: "trunks storage add primary --url s3://bucket" },
      ];
    }
    const names = profiles.map((profile) => profile.name).join(", ");
    return [passed(name, names), ...(await Promise.all(profiles.map(checkProfile))).flat()];
  } catch (error) {
    return [{ name, status: "failed", detail: messageOf(error), fix: "Correct it, or remove it and add it again." }];
  }
}

async function checkProfile(profile: Profile): Promise<Diagnosis[]> {
  const reach = await checkReach(profile);
  return reach.status === "ok" && !profile.mirrorOf ? [reach, ...(await checkMirrors(profile))] : [reach];
}

/** A primary may have mirrors for which this machine has no profile. */
async function checkMirrors(primary: Profile): Promise<Diagnosis[]> {
  try {
    return (await examineMirrors(primary.name)).flatMap((health) => {
      const name = `mirror ${health.name}`;
      const faults = mirrorFaults(health).map((fault) => ({ name, ...fault }));
      return faults.length > 0 ? faults : [passed(name, `${health.url} holds every repo of ${primary.name}`)];
    });
  } catch (error) {
    const fix = `Try: trunks storage ping ${primary.name}`;
    return [{ name: `mirrors of ${primary.name}`, status: "failed", detail: messageOf(error), fix }];
  }
}

async function checkReach(profile: Profile): Promise<Diagnosis> {
  const name = `storage ${profile.name}`.trim();
  try {
    const store = await openProfile(profile);
    await store.list("trunks/", { folders: true, limit: 1 }).finally(() => store.close());
    return passed(name, `${store.url} answers`);
  } catch (error) {
    const which = profile.name || profile.url;
    const fix = `Check its address and credentials with: trunks storage show ${which}. Then: trunks storage ping ${which}`;
    return { name, status: "failed", detail: messageOf(error), fix };
  }
}

/** The work tree's remote may name a storage for which this machine has no profile. */
async function checkRemote(): Promise<Diagnosis[]> {
  const remote = await findTrunksRemote();
  if (!remote) return [];
  try {
    const profile = await resolveProfile(remoteAddress(remote.url).storage);
    return [passed("remote", maskUrl(remote.url)), ...(profile.name ? [] : [await checkReach(profile)])];
  } catch (error) {
    const fix = `Add that storage, or point the remote elsewhere: git remote set-url ${remote.name} URL`;
    return [{ name: "remote", status: "failed", detail: messageOf(error), fix }];
  }
}

function checkFuse(): Diagnosis {
  const missing = missingFuse();
  if (!missing) return passed("fuse", "virtual mounts can be made");
  return { name: "fuse", status: "warning", detail: `${missing.cause}; only virtual mounts need it`, fix: missing.fix };
}
