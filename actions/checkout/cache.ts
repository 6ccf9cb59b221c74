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
import { indexPack } from "../../lib/trunk/git/index-segments.ts";
import type { TrunkState } from "../../lib/trunk/state.ts";
import { jobTemp, workspace } from "../step/inputs.ts";
import { removeFolder } from "../step/step-folder.ts";
import type { WorkTree } from "../step/work-tree.ts";

/** In the step's folder: all that goes into the cache. */
const KEPT = "downloads";

/** Each run adds a pack. Past this many, they are made one. */
const MAX_PACKS = 40;

export interface Caching {
  /** A new, empty repository. */
  git: WorkTree;
  trunk: TrunkState;
  stepFolder: string;
  /** Whether all the history is wanted. */
  whole: boolean;
}

/**
 * Runs `download` with what an earlier run kept, tells whether there was any, and leaves the post step what to save.
 *
 * A whole clone keeps its segments as the packs that Git holds, and starts from them. The helper's cache would not do:
 * it knows a segment by its hash, so each merge in the trunk would make old data new. A shallow or partial clone reads
 * segments by range, and keeps the helper's cache, with their indexes.
 */
export async function withCache(caching: Caching, download: (git: WorkTree) => Promise<void>): Promise<boolean> {
  const { git, trunk, stepFolder, whole } = caching;
  if (!isFeatureAvailable()) {
    warning('The input "cache" is on, but this runner has no cache service.');
    await download(git);
    return false;
  }
  const kept = join(stepFolder, KEPT);
  const family = `trunks-${whole ? "packs" : "indexes"}-${trunk.id}-`;
  const current = `${family}${sha256(Buffer.from(trunk.segments.map(({ id }) => id).join())).slice(0, 16)}`;

  const restored = await group("Restoring the cache", () =>
    harmless("restored", () => inFolder(stepFolder, () => restoreCache([KEPT], current, [current, family]))),
  );
  const hit = !!restored && (!whole || (await takePacks(caching, kept)));
  if (!hit) await removeFolder(kept);
  await mkdir(kept, { recursive: true });
  await download(git.with({ env: whole ? { TRUNKS_CACHE_BYTES: "0" } : { XDG_CACHE_HOME: kept } }));
  if (hit && restored.startsWith(current)) return true;

  await harmless("prepared", async () => {
    await (whole ? keepPacks(git, kept) : removeFolder(join(kept, "trunks", "journals")));
    // An entry cannot be replaced, so a damaged one is outdone by a newer name. Otherwise jobs that race save one.
    saveState("cacheKey", `${current}-${restored && !hit ? randomUUID() : "0"}`);
  });
  return hit;
}

export async function saveDownloads(stepFolder: string, key: string): Promise<void> {
  await harmless("saved", () => inFolder(stepFolder, () => saveCache([KEPT], key)));
}

/** Git computes each object's id anew, so a pack that has been changed cannot pass for the trunk's content. */
async function takePacks({ git, trunk, stepFolder }: Caching, kept: string): Promise<boolean> {
  const taken = await harmless("used", async () => {
    const staging = await createRepository(join(stepFolder, "staging"), trunk.objectFormat);
    const packs = await packsIn(kept);
    await mapConcurrently(packs, 4, (name) => indexPack(staging, createReadStream(join(kept, name))));
    const staged = join(staging.objects, "pack");
    await share(await readdir(staged), staged, packFolder(git));
    return packs.length > 0;
  });
  await removeFolder(join(stepFolder, "staging"));
  return taken ?? false;
}

async function keepPacks(git: WorkTree, kept: string): Promise<void> {
  if ((await packsIn(packFolder(git))).length > MAX_PACKS) await git.run(["repack", "-adq"]);
  await removeFolder(kept);
  await mkdir(kept);
  await share(await packsIn(packFolder(git)), packFolder(git), kept);
  info("The cache will be saved when the job ends.");
}

function packFolder(git: WorkTree): string {
  return join(git.folder, ".git", "objects", "pack");
}

async function packsIn(folder: string): Promise<string[]> {
  return (await readdir(folder)).filter((name) => name.endsWith(".pack"));
}

async function share(names: readonly string[], from: string, to: string): Promise<void> {
  for (const name of names) {
    await link(join(from, name), join(to, name)).catch(() => copyFile(join(from, name), join(to, name)));
  }
}

/** The toolkit makes paths part of an entry's name and takes them from the workspace, but ours differs in every job. */
async function inFolder<Result>(folder: string, work: () => Promise<Result>): Promise<Result> {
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

/** A cache costs time, never the job. */
async function harmless<Result>(done: string, work: () => Promise<Result>): Promise<Result | undefined> {
  try {
    return await work();
  } catch (error) {
    warning(`The cache could not be ${done}: ${messageOf(error)}`);
    return undefined;
  }
}
