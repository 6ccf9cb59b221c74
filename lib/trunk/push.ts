import { TrunksError } from "../errors.ts";
import type { LargeBlob, ObjectFormat, Segment, SegmentDraft } from "../objects/segment.ts";
import {
  chooseDefaultBranch,
  type DefaultBranchHints,
  describeDefaultBranch,
  findProvisionalDefault,
} from "./default-branch.ts";
import { createTrunk } from "./lifecycle.ts";
import { type Refusal, refusalsOf, type UpdateRequest } from "./refusals.ts";
import { retryIfSegmentGone } from "./segment-gone.ts";
import { knownIds } from "./state.ts";
import type { Pusher, RefUpdate } from "./transaction.ts";
import type { TrunkRepo } from "./trunk.ts";
import { type Merger, mergeIfDue } from "./upkeep/merge.ts";
import { type ProgressListener, Writer } from "./writer.ts";

/**
 * Uploads every object that `updates` need and that `trunk.state` lacks, and returns the large blobs that those objects
 * refer to. It is called again if garbage is collected before the push is committed.
 */
export type UploadObjects = (
  updates: readonly RefUpdate[],
  store: (draft: SegmentDraft, onProgress?: ProgressListener) => Promise<void>,
) => Promise<LargeBlob[]>;

export interface PushRequest extends DefaultBranchHints {
  updates: readonly UpdateRequest[];
  pusher: Pusher;
  /** Without it, the refs must be set to objects that the trunk holds already. */
  uploadObjects?: UploadObjects;
  /** Lets the push create the repo. */
  objectFormat?: ObjectFormat;
  atomic?: boolean;
  dryRun?: boolean;
  /** As from `git push -o`. */
  options?: readonly string[];
  /** How to merge small segments afterwards. Default: without Git. */
  merger?: Merger;
}

export interface PushResult {
  /** By ref. Every other update has landed. */
  refusals: Map<string, Refusal>;
  /** For the user, if the push left mirrors behind, or chose a default branch that they may not expect. */
  warning?: string;
}

const MAX_ATTEMPTS = 20;

/** Moves refs by compare-and-swap, in a repo that has just been read. Returns once every copy has stored the change. */
export async function push(trunk: TrunkRepo, request: PushRequest): Promise<PushResult> {
  const refusals = refusalsOf(trunk.state, request.updates, request.atomic ?? false);
  if (request.dryRun) return { refusals };
  if (trunk.state.status === "absent" && request.objectFormat) {
    if (acceptedUpdates(request, refusals).length === 0) return { refusals };
    await createTrunk(trunk, request.objectFormat);
  }
  if (trunk.state.status !== "live") await trunk.require();
  requireFormat(trunk, request.objectFormat);

  const writer = await Writer.open(trunk);
  for (let plans = 0; plans < MAX_ATTEMPTS; plans++) {
    const result = await retryIfSegmentGone(trunk, () => tryPush(writer, request));
    if (result)
      return { ...result, warning: [result.warning, ...writer.warnings].filter(Boolean).join("\n") || undefined };
  }
  throw new TrunksError("conflict", `garbage was collected during each of ${MAX_ATTEMPTS} tries. Nothing was pushed.`);
}

export function requireFormat({ name, state }: TrunkRepo, format: ObjectFormat | undefined): void {
  if (state.status !== "live" || format === undefined || format === state.objectFormat) return;
  throw new TrunksError(
    "unsupported",
    `repo "${name}" uses ${state.objectFormat} ids, but this repository uses ${format}.`,
  );
}

/** Plans, uploads and commits. Returns `undefined` if a garbage collection may have dropped objects that it needs. */
async function tryPush(writer: Writer, request: PushRequest): Promise<PushResult | undefined> {
  const { trunk } = writer;
  const { pusher, atomic = false, uploadObjects: supply = alreadyHeld(trunk) } = request;
  const { epoch } = trunk.state;
  const early = refusalsOf(trunk.state, request.updates, atomic);
  const planned = request.updates.filter(({ ref }) => !early.has(ref));
  if (acceptedUpdates(request, early).length === 0) return { refusals: early };
  const provisional = await findProvisionalDefault(trunk, acceptedUpdates(request, early));

  const segments: Segment[] = [];
  const large = await supply(acceptedUpdates(request, early), async (draft, onProgress) => {
    segments.push(await writer.store(draft, onProgress));
  });

  let refusals: Map<string, Refusal> | undefined;
  let warning: string | undefined;
  const appended = await writer.commit((state) => {
    refusals = state.epoch === epoch ? new Map([...early, ...refusalsOf(state, planned, atomic)]) : undefined;
    const updates = refusals ? acceptedUpdates(request, refusals) : [];
    const chosen = chooseDefaultBranch(state, updates, { ...request, provisional });
    warning = chosen && describeDefaultBranch(trunk.name, state.defaultBranch, chosen);
    if (updates.length === 0) return [];
    const options = [...(request.options ?? [])];
    return [{ type: "push", epoch, updates, segments, large, pusher, options }, ...(chosen ? [chosen] : [])];
  });

  if (!appended) await Promise.allSettled(segments.map(({ id }) => writer.erase(id)));
  else await mergeIfDue(writer, appended.state, segments, request.merger);
  return refusals && { refusals, warning };
}

/** The updates that are not refused and change something, as the journal records them. */
function acceptedUpdates({ updates }: PushRequest, refusals: ReadonlyMap<string, Refusal>): RefUpdate[] {
  return updates
    .filter((update) => !refusals.has(update.ref) && update.old !== update.new)
    .map((update) => ({
      ref: update.ref,
      old: update.old,
      new: update.new,
      peeled: update.peeled,
      forced: update.forced || undefined,
    }));
}

function alreadyHeld(trunk: TrunkRepo): UploadObjects {
  return async (updates) => {
    const targets = updates.flatMap((update) => update.new ?? []);
    await requireHeld(trunk, targets);
    return [];
  };
}

/** Throws `not_found` unless the repo holds these objects. An `UploadObjects` must check what it does not upload. */
export async function requireHeld(trunk: TrunkRepo, ids: readonly string[]): Promise<void> {
  const known = knownIds(trunk.state);
  const unknown = ids.filter((id) => !known.has(id));
  const held = unknown.length > 0 ? await trunk.reader().has(unknown) : known;
  const missing = unknown.find((id) => !held.has(id));
  if (missing) {
    throw new TrunksError("not_found", `repo "${trunk.name}" has no object ${missing}.`, { data: { id: missing } });
  }
}
