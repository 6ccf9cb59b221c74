import { hasCode, TrunksError } from "../../errors.ts";
import { TRASHED, type TrunkState } from "../state.ts";
import type { ListedMirror, Transaction } from "../transaction.ts";
import type { TrunkRepo } from "../trunk.ts";
import { Writer } from "../writer.ts";
import { isSameMirror, type MirrorAddress } from "./address.ts";
import { MirrorCopy } from "./copy.ts";
import { readMirror } from "./restore.ts";

export interface FormerPrimary extends MirrorAddress {
  trunk: TrunkRepo;
  /** It is only read from, as it takes no writes. */
  abandoned: boolean;
}

/**
 * Makes a mirror the primary of one repo. If the old primary still works, the promotion is committed there, so no push
 * is lost, and it becomes a mirror. Running this again finishes a promotion that was interrupted.
 */
export async function promoteMirror(trunk: TrunkRepo, own: MirrorAddress, former?: FormerPrimary): Promise<void> {
  if (former && ["live", "trashed"].includes((await former.trunk.refresh()).status)) await handOver(former, trunk, own);
  await trunk.requireStored();
  const copy = await trunk.copyId({ fresh: true });
  if (trunk.state.primary === copy) return;

  await copyFromOtherMirrors(trunk, own, copy);
  // A writer that still uses the old primary finds this entry where it would copy its own, and stops.
  await trunk.journal.append((state) => (state.primary === copy ? [] : promotion(state, copy)));
}

/** A repo that is in the trash stays there. */
function promotion({ status }: TrunkState, copy: string, former?: ListedMirror): Transaction[] {
  const promote: Transaction = { type: "promote", copy, former };
  return status === "trashed" ? [promote, { type: "promote", copy: TRASHED + copy }] : [promote];
}

async function handOver(
  { trunk: from, name, address, abandoned }: FormerPrimary,
  to: TrunkRepo,
  own: MirrorAddress,
): Promise<void> {
  const formerCopy = await from.copyId({ fresh: true });
  if (from.state.primary === formerCopy && !abandoned) {
    await Writer.open(from, { revive: [own.name], allowTrashed: true });
    await from.journal.append((state) => {
      const { primary, mirrors } = state;
      const mirror = mirrors.find((mirror) => isSameMirror(mirror, own));
      if (primary !== formerCopy) return [];
      if (!mirror) throw new TrunksError("invalid", `"${own.name}" is not a mirror of repo "${from.name}".`);
      return promotion(state, mirror.copy, { name, address, copy: formerCopy });
    });
  }
  await new MirrorCopy(from, own, to.store).catchUp().catch((error: unknown) => {
    // Entries past the hand-over are no fork: the new primary has taken pushes since.
    const hasMovedOn = hasCode(error, "conflict") && error.data.fork === from.journal.head.number + 1;
    if (!hasMovedOn || (from.state.primary === formerCopy && !abandoned)) throw error;
  });
}

/** Another mirror may have got the last entries that this one missed. */
async function copyFromOtherMirrors(trunk: TrunkRepo, own: MirrorAddress, copy: string): Promise<void> {
  for (const mirror of trunk.state.mirrors.filter((mirror) => mirror.copy !== copy)) {
    try {
      const other = await readMirror(trunk, mirror);
      if (other.journal.head.number > trunk.journal.head.number)
        await new MirrorCopy(other, own, trunk.store).catchUp();
    } catch (error) {
      // One that is down or has forked is reported by the next push.
      if (!hasCode(error, "unavailable", "not_found", "denied", "conflict", "damaged")) throw error;
    }
    await trunk.requireStored();
  }
}
