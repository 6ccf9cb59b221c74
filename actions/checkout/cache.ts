import { randomUUID } from "node:crypto";
import { createReadStream } from "node:fs";
import { copyFile, link, mkdir, readdir } from "node:fs/promises";
import { join } from "node:path";
import { isFeatureAvailable, restoreCache, saveCache } from "@actions/cache";
import { group, info, saveState, warning } from "@actions/core";
import { mapConcurrently } from "../../lib/concurrently.ts";
import { messageOf } from "../../lib/errors.ts";
import { createRepository } from "../../lib/git/repository.ts";
import { sha256 } from "../../lib/objects/object.ts";
import { indexPack, type TrunkState } from "../../lib/trunk/index.ts";
import { jobTemp, workspace } from "../step/inputs.ts";
import { removeFolder } from "../step/step-folder.ts";
import type { StepGit } from "../step/step-git.ts";

/** The folder, inside the step's folder, that is saved to the Actions cache. */
const CACHE_FOLDER = "downloads";

/** Each run adds a pack. Beyond this many, they are repacked into one. */
const MAX_PACKS = 40;

export interface CacheContext {
  /** A new, empty repository. */
  git: StepGit;
  trunk: TrunkState;
  stepFolder: string;
  /** Whether all the history is wanted. */
  isFullClone: boolean;
}

/**
 * Restores what an earlier run cached, runs `download`, and prepares what the post step saves. Returns true on a hit.
 *
 * A full clone caches Git's packs. The helper's own cache is keyed by segment hash, so every merge of segments would
 * make it download old data again. A shallow or partial clone reads segments by range, so it caches the helper's
 * cache, which holds the segments' indexes.
 */
export async function withCache(caching: CacheContext, download: (git: StepGit) => Promise<void>): Promise<boolean> {
  const { git, trunk, stepFolder, isFullClone: whole } = caching;
  if (!isFeatureAvailable()) {
    warning('The input "cache" is on, but this runner has no cache service.');
    await download(git);
    return false;
  }
  const kept = join(stepFolder, CACHE_FOLDER);
  const family = `trunks-${whole ? "packs" : "indexes"}-${trunk.id}-`;
  const current = `${family}${sha256(Buffer.from(trunk.segments.map(({ id }) => id).join())).slice(0, 16)}`;

  const restored = await group("Restoring the cache", () =>
    warnOnFailure("restored", () =>
      withWorkspaceAt(stepFolder, () => restoreCache([CACHE_FOLDER], current, [current, family])),
    ),
  );
  const hit = !!restored && (!whole || (await restorePacks(caching, kept)));
  if (!hit) await removeFolder(kept);
  await mkdir(kept, { recursive: true });
  await download(git.with({ env: whole ? { TRUNKS_CACHE_BYTES: "0" } : { XDG_CACHE_HOME: kept } }));
  if (hit && restored.startsWith(current)) return true;

  await warnOnFailure("prepared", async () => {
    await (whole ? preparePacks(git, kept) : removeFolder(join(kept, "trunks", "journals")));
    // A cache entry cannot be replaced, so a damaged one is superseded under a random key. Otherwise the key is
    // fixed, so that jobs that run at the same time save only one entry.
    saveState("cacheKey", `${current}-${restored && !hit ? randomUUID() : "0"}`);
  });
  return hit;
}

export async function saveDownloads(stepFolder: string, key: string): Promise<void> {
  await warnOnFailure("saved", () => withWorkspaceAt(stepFolder, () => saveCache([CACHE_FOLDER], key)));
}

/** Git computes each object's id anew, so a pack that has been changed cannot pass for the trunk's content. */
async function restorePacks({ git, trunk, stepFolder }: CacheContext, kept: string): Promise<boolean> {
  const taken = await warnOnFailure("used", async () => {
    const staging = await createRepository(join(stepFolder, "staging"), trunk.objectFormat);
    const packs = await packsIn(kept);
    await mapConcurrently(packs, 4, (name) => indexPack(staging, createReadStream(join(kept, name))));
    const staged = join(staging.objects, "pack");
    await linkOrCopy(await readdir(staged), staged, packFolder(git));
    return packs.length > 0;
  });
  await removeFolder(join(stepFolder, "staging"));
  return taken ?? false;
}

async function preparePacks(git: StepGit, kept: string): Promise<void> {
  if ((await packsIn(packFolder(git))).length > MAX_PACKS) await git.run(["repack", "-adq"]);
  await removeFolder(kept);
  await mkdir(kept);
  await linkOrCopy(await packsIn(packFolder(git)), packFolder(git), kept);
  info("The cache will be saved when the job ends.");
}

function packFolder(git: StepGit): string {
  return join(git.folder, ".git", "objects", "pack");
}

async function packsIn(folder: string): Promise<string[]> {
  return (await readdir(folder)).filter((name) => name.endsWith(".pack"));
}

async function linkOrCopy(names: readonly string[], from: string, to: string): Promise<void> {
  for (const name of names) {
    await link(join(from, name), join(to, name)).catch(() => copyFile(join(from, name), join(to, name)));
  }
}

/**
 * @actions/cache makes the paths part of an entry's version, and resolves them against the workspace. The step's
 * folder has another path in every job, so it stands in as the workspace during the call.
 */
async function withWorkspaceAt<Result>(folder: string, work: () => Promise<Result>): Promise<Result> {
  const cwd = process.cwd();
  const before = { GITHUB_WORKSPACE: workspace(), RUNNER_TEMP: jobTemp() };
  process.chdir(folder);
  Object.assign(process.env, { GITHUB_WORKSPACE: process.cwd(), RUNNER_TEMP: process.cwd() });
  try {
    return await work();
  } finally {
    process.chdir(cwd);
    Object.assign(process.env, before);
  }
}

/** A cache failure may slow the job down, but must never fail it. */
async function warnOnFailure<Result>(done: string, work: () => Promise<Result>): Promise<Result | undefined> {
  try {
    return await work();
  } catch (error) {
    warning(`The cache could not be ${done}: ${messageOf(error)}`);
    return undefined;
  }
}
