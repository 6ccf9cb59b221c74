import { hasCode, messageOf, TrunksError } from "../../errors.ts";
import { COPY_KEY, sealMarker } from "../copy-marker.ts";
import { ORIGIN } from "../state.ts";
import { TrunkRepo } from "../trunk.ts";
import type { MirrorAddress } from "./address.ts";
import { MirrorCopy } from "./copy.ts";

/** The repo as a mirror holds it, just read. */
export async function readMirror(trunk: TrunkRepo, mirror: MirrorAddress): Promise<TrunkRepo> {
  const { storage, name, folder } = trunk;
  const copy = new TrunkRepo(storage, name, { folder, mirrorStore: await trunk.mirrorStore(mirror) });
  await copy.refresh();
  return copy;
}

/** Throws `conflict` unless the mirror's copy is of this very repo, and still takes this storage for its primary. */
export function requireSamePrimary(trunk: TrunkRepo, mirror: MirrorAddress, { state, store }: TrunkRepo): void {
  if (state.id !== trunk.state.id) {
    const remedy = `Clone it from there to save what you need. Then move ${store.url} elsewhere, and run: trunks storage sync`;
    throw forked(`it holds another repo of the same name. ${remedy}`);
  }
  if (state.primary !== trunk.state.primary) {
    const remedy = `To carry on there, run: trunks storage promote ${mirror.name}`;
    throw forked(`it, or another mirror, was made the primary while this storage was away. ${remedy}`);
  }
}

function forked(reason: string): TrunksError {
  return new TrunksError("conflict", `it has forked: ${reason}`);
}

/**
 * Copies back to the primary what a mirror holds beyond the primary's last entry, and says how many entries that was.
 * An entry reaches a mirror only after the primary, so the primary has lost them, as it does when a backup is restored.
 */
export async function restoreFromMirror(trunk: TrunkRepo, mirror: MirrorAddress): Promise<number> {
  try {
    const copy = await readMirror(trunk, mirror);
    requireSamePrimary(trunk, mirror, copy);
    return await copyBack(copy, mirror, trunk);
  } catch (cause) {
    if (hasCode(cause, "conflict")) throw cause;
    const message = `it holds entries that the primary has lost, and copying them back failed: ${messageOf(cause)}`;
    const code = cause instanceof TrunksError ? cause.code : "storage_failed";
    throw new TrunksError(code, message, { data: { holdsLostEntries: true }, cause });
  }
}

/** As `restoreFromMirror`, for a repo of which the primary has no entry at all. Gives 0 if the mirror cannot help. */
export async function restoreLostRepo(trunk: TrunkRepo, mirror: MirrorAddress): Promise<number> {
  const copy = await readMirror(trunk, mirror);
  const { status, id, primary } = copy.state;
  if (status === "absent" || status === "deleted" || (await copy.isPrimary())) return 0;
  if (primary !== ORIGIN) await trunk.store.write(COPY_KEY, sealMarker({ trunk: id, copy: primary }));
  return copyBack(copy, mirror, trunk);
}

async function copyBack(from: TrunkRepo, mirror: MirrorAddress, to: TrunkRepo): Promise<number> {
  const copied = await new MirrorCopy(from, mirror, to.store).catchUp().catch((error: unknown) =>
    // Another client has done the same, and has pushed since.
    hasCode(error, "conflict") && error.data.isAhead ? 0 : Promise.reject(error),
  );
  await to.refresh();
  await to.storage.hint(to.name);
  return copied;
}
