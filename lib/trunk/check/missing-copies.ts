import { hasCode, messageOf } from "../../errors.ts";
import { plural } from "../../text.ts";
import { isSameMirror } from "../mirrors/address.ts";
import { MirrorCopy } from "../mirrors/copy.ts";
import { recordMirrors, requireVerifiedMirror, storageMirrors } from "../mirrors/records.ts";
import { restoreLostRepo } from "../mirrors/restore.ts";
import { Writer } from "../writer.ts";
import type { Inspection } from "./inspection.ts";
import { mergeDiverged } from "./mirrors.ts";

/** Copies the repo back from a mirror, if the primary has no entry of it. A backup from before its creation has none. */
export async function checkLostRepo(inspection: Inspection): Promise<void> {
  const { trunk } = inspection;
  const { storage } = trunk;
  if (!storage.mirrors.canOpen || storage.profile.mirrorOf) return;
  if ((await trunk.store.list("journal/", { limit: 1 })).keys.length > 0) return;
  for (const mirror of await storageMirrors(storage)) {
    // Whatever keeps a mirror from helping is reported by the steps that follow.
    const copied = await requireVerifiedMirror(storage, mirror)
      .then(() => restoreLostRepo(trunk, mirror))
      .catch((error: unknown) => (hasCode(error, "denied", "storage_failed") ? Promise.reject(error) : 0));
    if (copied === 0) continue;
    const message = `the repo was missing; copied ${plural(copied, "entry", "entries")} from mirror "${mirror.name}"`;
    return inspection.report(inspection.own, null, message, true);
  }
}

/** Fills each mirror of the storage that the repo does not list, and gives the names of those that it filled. */
export async function checkMissingCopies(inspection: Inspection): Promise<string[]> {
  const { trunk } = inspection;
  const { storage } = trunk;
  if (!storage.mirrors.canOpen || !(await trunk.isPrimary())) return [];
  // Someone who may only read can check too, and a mirror that is down is reported below or has been already.
  await recordMirrors(storage).catch(() => {});
  const filled: string[] = [];
  for (const mirror of await storageMirrors(storage)) {
    const { mirrors, removedMirrors } = trunk.state;
    if (removedMirrors.includes(mirror.name) || mirrors.some((listed) => isSameMirror(listed, mirror))) continue;
    try {
      await requireVerifiedMirror(storage, mirror);
      await (await MirrorCopy.open(trunk, mirror)).position().catch((error: unknown) => {
        if (!hasCode(error, "conflict")) throw error;
        return error.data.isAhead || mergeDiverged(inspection, mirror);
      });
      await Writer.open(trunk, { add: [mirror] });
      inspection.report({ mirror }, null, "the repo was not being copied to it", true);
      filled.push(mirror.name);
    } catch (error) {
      inspection.report({ mirror }, null, `the repo is not being copied to it: ${messageOf(error)}`);
    }
  }
  return filled;
}
