import { mapConcurrently } from "../../concurrently.ts";
import { TrunksError } from "../../errors.ts";
import { type PackFiles, verifyPack } from "../../git/packs.ts";
import { type Quarantine, withQuarantine } from "../../git/quarantine.ts";
import { TAGS } from "../../git/ref-name.ts";
import { heldObjects, type Repository } from "../../git/repository.ts";
import { bringsUnwanted, type FetchPlan, planFetch } from "../../objects/fetch-plan.ts";
import type { Segment } from "../../objects/segment.ts";
import { requireFormat, requireHeld } from "../push.ts";
import { retryIfSegmentGone } from "../segment-gone.ts";
import type { TrunkState } from "../state.ts";
import type { TrunkRepo } from "../trunk.ts";
import type { ProgressListener } from "../writer.ts";
import { indexPack, indexSegments } from "./index-segments.ts";

export interface FetchOptions {
  /** The repository is a new clone: if one pack is all of it, Git may skip its own walk. */
  cloning?: boolean;
  /** Have Git check each object's form, as `fetch.fsckObjects` asks. */
  fsck?: boolean;
  /** Take everything again, as if the repository were empty. */
  refetch?: boolean;
  progress?: (title: string) => ProgressListener;
}

export interface FetchResult {
  /** The `.keep` file of a pack that Git found self-contained and connected. Whoever writes the refs deletes it. */
  connected?: string;
}

/**
 * Brings the objects that `wants` lead to into a repository that is neither shallow nor partial. It moves no ref.
 * Nothing reaches the repository until all of it is downloaded and verified.
 */
export async function fetchIntoRepository(
  trunk: TrunkRepo,
  repository: Repository,
  wants: readonly string[],
  options: FetchOptions = {},
): Promise<FetchResult> {
  requireFormat(trunk, repository.objectFormat);
  return retryIfSegmentGone(trunk, () =>
    withQuarantine(repository, (quarantine) => fetchIntoQuarantine(quarantine, trunk, [...new Set(wants)], options)),
  );
}

/** Fetches the annotated tags that point at objects in the repository. The ids in `fetched` are there already. */
export async function fetchFollowedTags(
  trunk: TrunkRepo,
  repository: Repository,
  fetched: ReadonlySet<string>,
  options: FetchOptions = {},
): Promise<void> {
  const tags = [...trunk.state.refs].flatMap(([name, { id, peeled }]) =>
    peeled && name.startsWith(TAGS) && !fetched.has(id) ? { id, peeled } : [],
  );
  const held = await heldObjects(repository, tags.flatMap(Object.values));
  const wants = tags.filter(({ id, peeled }) => held.has(peeled) && !held.has(id)).map(({ id }) => id);
  if (wants.length > 0) await fetchIntoRepository(trunk, repository, wants, options);
}

async function fetchIntoQuarantine(
  quarantine: Quarantine,
  trunk: TrunkRepo,
  wants: readonly string[],
  { cloning, fsck, refetch, progress }: FetchOptions,
): Promise<FetchResult> {
  const { state } = trunk;
  const source = trunk.source();
  const segments = state.segments.filter(({ kind }) => kind === "objects");
  const plan = await planFor(trunk, refetch ? undefined : quarantine.target, segments, wants);
  const others = segments.filter((segment) => !plan.whole.includes(segment));
  const complete = others.length === 0 && state.large.size === 0 && areRefValues(state, wants);
  const trims = !refetch && bringsUnwanted(plan, state, wants);
  const connected = cloning && complete && segments.length === 1 && !trims;

  const flags = connected ? ["--check-self-contained-and-connected"] : [];
  let packs = await indexSegments(source, plan.whole, quarantine.repository, {
    flags,
    onProgress: progress?.("Receiving objects"),
  });
  if (plan.picks.length > 0) packs.unshift(await fetchSingleObjects(trunk, quarantine, plan.picks));

  // All that may be missing now is large blobs.
  const findLarge = async (): Promise<string[] | undefined> => {
    const missing = await quarantine.missing(wants.filter((id) => !state.large.has(id)));
    return missing?.every((id) => state.large.has(id))
      ? [...missing, ...wants.filter((id) => state.large.has(id))]
      : undefined;
  };
  let large = complete ? [] : await findLarge();
  if (!large) {
    // The clone held an object without its history, as an interrupted fetch or a prune can leave it.
    await requireHeld(trunk, wants);
    packs.unshift(...(await indexSegments(source, others, quarantine.repository)));
    large = await findLarge();
  }
  if (!large) {
    throw new TrunksError(
      "damaged",
      `repo "${trunk.name}" lacks objects that its refs lead to. Try: trunks check --repair`,
    );
  }

  if (trims) packs = [await quarantine.packOnly(wants.filter((id) => !state.large.has(id)))];
  // This waits until all packs are here, because Git may need an object from one pack to check another.
  if (fsck) await mapConcurrently(packs, 4, (files) => verifyPack(quarantine.repository, files, ["--fsck-objects"]));
  if (large.length > 0) {
    const { assembleLarge } = await import("./assemble.ts");
    packs.unshift(...(await assembleLarge(trunk.reader(), quarantine, large, progress?.("Receiving large files"))));
  }
  const [keep] = await quarantine.release(packs, { keep: connected });
  return { connected: keep };
}

async function planFor(
  trunk: TrunkRepo,
  repository: Repository | undefined,
  segments: Segment[],
  wants: readonly string[],
): Promise<FetchPlan> {
  const landmarks = segments.flatMap(({ tips, roots, bases }) => [...tips, ...roots, ...bases]);
  const held = repository ? await heldObjects(repository, [...wants, ...landmarks]) : new Set<string>();
  return planFetch({ segments, wants, held, lookUp: (ids, segment) => trunk.reader().has(ids, [segment]) });
}

async function fetchSingleObjects(trunk: TrunkRepo, quarantine: Quarantine, wants: string[]): Promise<PackFiles> {
  const { packMissing } = await import("../../objects/pack-stream.ts");
  const has = (ids: readonly string[]): Promise<Set<string>> => heldObjects(quarantine.target, ids);
  return indexPack(quarantine.repository, packMissing(trunk.reader(), { wants, has }));
}

function areRefValues({ refs }: TrunkState, ids: readonly string[]): boolean {
  const values = new Set([...refs.values()].map(({ id }) => id));
  return ids.every((id) => values.has(id));
}
