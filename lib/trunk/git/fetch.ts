import { mapConcurrently } from "../../concurrently.ts";
import { TrunksError } from "../../errors.ts";
import { type PackFiles, verifyPack } from "../../git/packs.ts";
import { type Quarantine, withQuarantine } from "../../git/quarantine.ts";
import { TAGS } from "../../git/ref-name.ts";
import { heldObjects, type Repository } from "../../git/repository.ts";
import { type FetchPlan, planFetch } from "../../objects/fetch-plan.ts";
import type { Segment } from "../../objects/segment.ts";
import { requireFormat, requireHeld } from "../push.ts";
import { retryIfSegmentGone } from "../segment-gone.ts";
import type { TrunkState } from "../state.ts";
import type { TrunkRepo } from "../trunk.ts";
import type { ProgressListener } from "../writer.ts";
import { type IndexOptions, indexPack, indexSegments } from "./index-segments.ts";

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
 * Brings the objects that `wants` lead to into a repository that is neither shallow nor partial. It moves no ref,
 * and brings no other object. Nothing reaches the repository until all of it is downloaded and verified.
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

/** A pack in the quarantine. Every object in it is reachable from `tips`. */
interface ReceivedPack {
  files: PackFiles;
  tips: readonly string[];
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
  const landmarks = segments.flatMap(({ tips, roots, bases }) => [...tips, ...roots, ...bases]);
  const held = refetch ? new Set<string>() : await heldObjects(quarantine.target, [...wants, ...landmarks]);
  const plan = await planFetch({ segments, wants, held, lookUp: (ids, segment) => trunk.reader().has(ids, [segment]) });
  const others = segments.filter((segment) => !plan.whole.includes(segment));
  const isOnePack = held.size === 0 && state.large.size === 0 && isExactlyOneSegment(plan, wants, state);
  const complete = isOnePack || (others.length === 0 && state.large.size === 0 && areRefValues(state, wants));
  const connected = cloning && isOnePack;

  const receive = async (chosen: readonly Segment[], options?: IndexOptions): Promise<ReceivedPack[]> => {
    const packs = await indexSegments(source, chosen, quarantine.repository, options);
    return packs.map((files, index) => ({ files, tips: (chosen[index] as Segment).tips }));
  };
  const flags = connected ? ["--check-self-contained-and-connected"] : [];
  const received = await receive(plan.whole, { flags, onProgress: progress?.("Receiving objects") });
  if (plan.picks.length > 0) {
    received.unshift({ files: await fetchSingleObjects(trunk, quarantine, plan.picks), tips: plan.picks });
  }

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
    received.unshift(...(await receive(others)));
    large = await findLarge();
  }
  if (!large) {
    throw new TrunksError(
      "damaged",
      `repo "${trunk.name}" lacks objects that its refs lead to. Try: trunks check --repair`,
    );
  }

  const packedWants = wants.filter((id) => !state.large.has(id));
  // A server does not send again what the clone has, so a malformed object among that must not fail the check.
  const repackAll = fsck && plan.whole.some(({ roots, tips }) => [...roots, ...tips].some((id) => held.has(id)));
  const packs = await keepWanted(quarantine, received, packedWants, { repackAll, refetch });
  // This waits until all packs are here, because Git may need an object from one pack to check another.
  if (fsck) await mapConcurrently(packs, 4, (files) => verifyPack(quarantine.repository, files, ["--fsck-objects"]));
  if (large.length > 0) {
    const { assembleLarge } = await import("./assemble.ts");
    packs.unshift(...(await assembleLarge(trunk.reader(), quarantine, large, progress?.("Receiving large files"))));
  }
  const [keep] = await quarantine.release(packs, { keep: connected });
  return { connected: keep };
}

/** Keeps each pack that is wholly wanted as it is, and has Git copy what is wanted from the others into a new one. */
async function keepWanted(
  quarantine: Quarantine,
  received: readonly ReceivedPack[],
  wants: readonly string[],
  { repackAll, refetch }: { repackAll?: boolean; refetch?: boolean },
): Promise<PackFiles[]> {
  const wanted = new Set(wants);
  const doubtful = received.flatMap(({ tips }) => tips.filter((id) => !wanted.has(id)));
  const unwanted = repackAll ? undefined : await quarantine.unreachable(doubtful, wants);
  const kept = received.flatMap(({ files, tips }) => (unwanted && !tips.some((id) => unwanted.has(id)) ? files : []));
  if (kept.length === received.length) return kept;
  const rest = await quarantine.packOnly(wants, { except: kept, again: refetch });
  return rest ? [...kept, rest] : kept;
}

/** Whether one segment that builds on no other holds all that the wants lead to, and nothing else. */
function isExactlyOneSegment({ whole, picks }: FetchPlan, wants: readonly string[], state: TrunkState): boolean {
  const [segment] = whole;
  if (!segment || whole.length > 1 || picks.length > 0 || segment.bases.length > 0) return false;
  const wanted = new Set(wants);
  return segment.tips.every((id) => wanted.has(id)) && areRefValues(state, wants);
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
