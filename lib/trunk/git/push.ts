import { allSettled, mapConcurrently } from "../../concurrently.ts";
import { TrunksError } from "../../errors.ts";
import { boundaryOf, reachable, rootsOf, subgraphBeyond } from "../../git/commit-graph.ts";
import { gitStream } from "../../git/git.ts";
import { fetchPromised, listObjects, type PackFiles, verifyPack, writePack } from "../../git/packs.ts";
import { withQuarantine } from "../../git/quarantine.ts";
import { BRANCHES } from "../../git/ref-name.ts";
import { type FoundObject, findObjects, isLocalAncestor, type Repository, revisions } from "../../git/repository.ts";
import { MAX_OBJECT_BYTES } from "../../objects/object.ts";
import { LARGE_BLOB_BYTES, type LargeBlob } from "../../objects/segment.ts";
import { pushAndIndex } from "../indexes/audit-index.ts";
import { type PushRequest, type PushResult, requireFormat, type UploadObjects } from "../push.ts";
import type { Refusal, UpdateRequest } from "../refusals.ts";
import { retryIfSegmentGone } from "../segment-gone.ts";
import { knownIds } from "../state.ts";
import type { RefUpdate } from "../transaction.ts";
import type { TrunkRepo } from "../trunk.ts";
import type { Merger } from "../upkeep/merge.ts";
import type { ProgressListener } from "../writer.ts";
import { countPushedCommits } from "./count-pushed.ts";
import { findOutgoing, type OutgoingCommits } from "./outgoing.ts";

export interface Refspec {
  /** A ref name or object id of the local repository; `null` deletes. */
  source: string | null;
  ref: string;
  /** The value that the ref must have. Default: the one that it has in `trunk.state`. */
  expected?: string | null;
  force?: boolean;
  /** A reason of the caller's own to refuse it. */
  refusal?: Refusal;
}

export interface GitPushRequest
  extends Pick<PushRequest, "pusher" | "sourceDefault" | "preferredDefault" | "atomic" | "dryRun" | "options"> {
  refspecs: readonly Refspec[];
  /** Fail if the trunk's count of collections is no longer this, instead of sending again what they dropped. */
  onlyInEpoch?: number;
  /** Starts showing the progress of a transfer. Git shows its own too. */
  progress?: (title: string) => ProgressListener;
  /** Looks at the pack while it is being uploaded. */
  inspect?: (files: PackFiles) => Promise<void>;
}

export interface GitPushResult extends PushResult {
  updates: UpdateRequest[];
}

/** Pushes from a local repository to a trunk that has just been read, and creates the trunk if need be. */
export async function pushFromRepository(
  trunk: TrunkRepo,
  repository: Repository,
  request: GitPushRequest,
): Promise<GitPushResult> {
  requireFormat(trunk, repository.objectFormat);
  const { epoch } = trunk.state;
  const targets = await resolveTargets(trunk, repository, request.refspecs);
  const find = (): Promise<OutgoingCommits> => retryIfSegmentGone(trunk, () => outgoingOf(trunk, repository, targets));
  const outgoing = await find();
  const updates = await mapConcurrently(targets, 8, (target) => checkUpdate(repository, target, outgoing));

  const types = new Map(targets.flatMap(({ peeled }) => (peeled ? [[peeled.id, peeled.type]] : [])));
  const supply: UploadObjects = async (landing, store) => {
    if (trunk.state.epoch !== (request.onlyInEpoch ?? trunk.state.epoch)) {
      throw new TrunksError("unavailable", "garbage was collected during the upload. Nothing was stored.");
    }
    const current = trunk.state.epoch === epoch ? outgoing : await find();
    return uploadPack({ ...request, trunk, repository, store }, landing, types, current);
  };
  const merger: Merger = async (...args) => (await import("./merge-segments.ts")).mergeSegmentsWithGit(...args);
  const result = await pushAndIndex(trunk, {
    ...request,
    updates,
    uploadObjects: supply,
    merger,
    objectFormat: repository.objectFormat,
  });
  await countPushedCommits(trunk, repository, outgoing.graph);
  return { ...result, updates };
}

interface Target extends Refspec {
  old: string | null;
  object?: FoundObject;
  peeled?: FoundObject;
  /** What `old` leads to, if the repository has it. */
  oldPeeled?: FoundObject;
}

async function resolveTargets(
  trunk: TrunkRepo,
  repository: Repository,
  refspecs: readonly Refspec[],
): Promise<Target[]> {
  const targets = refspecs.map((refspec) => {
    const { ref, expected = trunk.state.refs.get(ref)?.id ?? null } = refspec;
    return { ...refspec, old: expected };
  });
  // A suffix would become part of the path in `main:file`, so such a source is made an id first.
  const sources = await mapConcurrently(targets, 4, async ({ source }) =>
    source?.includes(":") ? ((await findObjects(repository, [source]))[0]?.id ?? source) : source,
  );
  const names = targets.flatMap(({ old }, index) => {
    const source = sources[index];
    return source ? [source, `${source}^{}`, `${old ?? source}^{}`] : [];
  });
  const found = (await findObjects(repository, names)).values();
  return targets.map((target) => {
    if (target.source === null) return target;
    const [object, peeled, oldPeeled] = [found.next().value, found.next().value, found.next().value];
    if (!object || !peeled) throw new TrunksError("not_found", `this repository has no object "${target.source}".`);
    return { ...target, object, peeled, oldPeeled };
  });
}

function outgoingOf(trunk: TrunkRepo, repository: Repository, targets: readonly Target[]): Promise<OutgoingCommits> {
  const { refs, defaultBranch } = trunk.state;
  const tips = targets.flatMap(({ peeled }) => (peeled?.type === "commit" ? peeled.id : []));
  const hints = [defaultBranch ?? "", ...targets.map(({ ref }) => ref)].flatMap((ref) => refs.get(ref)?.id ?? []);
  return findOutgoing(trunk, repository, tips, hints);
}

/** Decides whether an update is forced or refused. Git does not check this if it lacks the ref's old value. */
async function checkUpdate(
  repository: Repository,
  target: Target,
  { graph, cutOff }: OutgoingCommits,
): Promise<UpdateRequest> {
  const { ref, old, force, object, peeled, oldPeeled } = target;
  if (!object || !peeled) return { ref, old, new: null, force, refusal: target.refusal };
  const moves = old !== null && old !== object.id;
  const history = moves || cutOff.size > 0 ? reachable(graph, [peeled.id]) : new Set<string>();
  const descends = async (): Promise<boolean> =>
    oldPeeled?.type === "commit" &&
    peeled.type === "commit" &&
    (history.has(oldPeeled.id) || (await isLocalAncestor(repository, oldPeeled.id, peeled.id)));
  const forced = moves && !(await descends());

  let { refusal } = target;
  if (forced && !force && !oldPeeled) refusal ??= NEVER_SEEN;
  if (forced && !force && (oldPeeled?.type !== "commit" || peeled.type !== "commit")) refusal ??= NEEDS_FORCE;
  if (ref.startsWith(BRANCHES) && object.type !== "commit") refusal ??= NOT_A_COMMIT;
  if (peeled.size > MAX_OBJECT_BYTES) refusal ??= TOO_BIG;
  if ([...cutOff].some((id) => history.has(id))) refusal ??= TOO_SHALLOW;
  return { ref, old, new: object.id, peeled: peeled.id === object.id ? undefined : peeled.id, forced, force, refusal };
}

const NEVER_SEEN: Refusal = { reason: "moved", message: "it holds work that this clone lacks" };
const NEEDS_FORCE: Refusal = { reason: "needs-force", message: "only commits can be fast-forwarded" };
const NOT_A_COMMIT: Refusal = { reason: "objects", message: "a branch must point at a commit" };
/** Git cannot walk from a ref to a blob that is absent, so such a blob goes into the pack whatever its size. */
const TOO_BIG: Refusal = {
  reason: "objects",
  message: "a ref cannot point straight at a file over 256 MiB; commit the file",
};
const TOO_SHALLOW: Refusal = {
  reason: "objects",
  message:
    "shallow update not allowed: the trunk lacks the older history; run git fetch --unshallow on its source, then push again",
};

interface UploadContext extends Pick<GitPushRequest, "progress" | "inspect"> {
  trunk: TrunkRepo;
  repository: Repository;
  store: Parameters<UploadObjects>[1];
}

/** Packs and stores what the updates need. `types` has the type of each object that they lead to. */
async function uploadPack(
  sending: UploadContext,
  updates: readonly RefUpdate[],
  types: ReadonlyMap<string, string>,
  outgoing: OutgoingCommits,
): Promise<LargeBlob[]> {
  const { trunk, repository, store, progress, inspect } = sending;
  const known = knownIds(trunk.state);
  const fresh = updates.filter((update) => update.new !== null && !known.has(update.new));
  const targets = fresh.flatMap((update) => update.peeled ?? update.new ?? []);
  const [ends = [], blobs = []] = ["commit", "blob"].map((type) => targets.filter((id) => types.get(id) === type));
  const graph = subgraphBeyond(outgoing.graph, ends, known);
  if ([...outgoing.cutOff].some((id) => graph.has(id))) throw new TrunksError("rejected", TOO_SHALLOW.message);
  const tips = [...new Set(fresh.flatMap((update) => update.new ?? []))].filter(
    (id) => graph.has(id) || types.get(id) !== "commit",
  );
  if (tips.length === 0) return [];
  const bases = [...new Set([...boundaryOf(graph), ...ends.filter((id) => !graph.has(id))])];

  await fetchPromised(repository, revisions(tips, bases));
  return withQuarantine(repository, async ({ repository: scratch }) => {
    const folder = scratch.objects;
    const omitted = new Set<string>();
    const flags = [`--filter=blob:limit=${LARGE_BLOB_BYTES}`, "--filter-print-omitted", "--ignore-missing", "--stdin"];
    const objects = async function* (): AsyncGenerator<Buffer | string> {
      yield* listObjects(repository, flags, revisions(tips, bases), omitted);
      // A blob that a ref points at is packed even if a base holds it, because there it may be stored as chunks.
      yield revisions(blobs);
    };
    const files = await writePack(scratch, objects(), { folder, progress: progress !== undefined });
    const large = omitted.size > 0 ? await uploadLargeBlobs(sending, [...omitted], folder) : [];
    const draft = { kind: "objects" as const, ...files, tips, roots: rootsOf(graph), bases };
    // Git packs objects without hashing them, and no server will. One with a wrong id would break every clone for good.
    const verified = verifyPack(repository, files).catch((cause: unknown) => {
      throw new TrunksError("damaged", "this repository holds an object that does not match its id. Try: git fsck", {
        cause,
      });
    });
    await allSettled([verified, store(draft, progress?.("Uploading objects")), inspect?.(files)]);
    return large;
  });
}

async function uploadLargeBlobs(
  { trunk, repository, store, progress }: UploadContext,
  ids: readonly string[],
  folder: string,
): Promise<LargeBlob[]> {
  const { storeAsChunks } = await import("../../objects/large.ts");
  const { large } = trunk.state;
  const newIds = ids.filter((id) => !large.has(id));
  const found = await findObjects(repository, newIds);
  const blobs = found.map((blob) => {
    if (!blob) throw new TrunksError("not_found", "this repository lacks a large file that the push needs.");
    return { ...blob, open: () => gitStream(["cat-file", "blob", blob.id], repository.git) };
  });
  const onProgress = progress?.("Uploading large files");
  const cut = await storeAsChunks(trunk.reader(), blobs, { folder, store, onProgress });
  return [...ids.flatMap((id) => large.get(id) ?? []), ...cut];
}
