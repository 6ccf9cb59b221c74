import { TrunksError } from "../errors.ts";
import { BRANCHES, isRefName } from "../git/ref-name.ts";
import { readEntryHash } from "../journal/entry.ts";
import type { ObjectFormat } from "../objects/segment.ts";
import { assertEmptyPrefix } from "./empty-prefix.ts";
import { mirrorFailure, mirrorRefusal } from "./mirrors/failures.ts";
import { mirrorsForNewRepo, recordMirrors, requireVerifiedMirror } from "./mirrors/records.ts";
import { keepReserve } from "./reserve.ts";
import type { Transaction } from "./transaction.ts";
import type { TrunkRepo } from "./trunk.ts";
import { Writer } from "./writer.ts";

export interface TrunkSettings {
  /** A branch name, such as `main`. */
  defaultBranch?: string;
  /** How long an overwritten commit is kept. */
  retentionDays?: number;
}

/** Creates a trunk that has just been read and found absent. False if someone else got there first. */
export async function createTrunk(
  trunk: TrunkRepo,
  objectFormat: ObjectFormat = "sha1",
  settings?: TrunkSettings,
): Promise<boolean> {
  const { profile, reposStore, label, world } = trunk.storage;
  if (profile.mirrorOf) throw mirrorRefusal(label);
  const configure = settings ? [configuration(settings)] : [];
  const [, mirrors] = await Promise.all([assertEmptyPrefix(trunk.store), mirrorsForNewRepo(trunk)]);
  await assertNotOnMirror(trunk);
  if (mirrors.some(({ source }) => source !== "record")) await recordMirrors(trunk.storage).catch(() => {});
  if ((!profile.probed || profile.readOnly) && !profile.singleWriter) {
    const { requireAtomicCreate } = await import("../store/probe.ts");
    await requireAtomicCreate(reposStore);
  }
  const created = await trunk.journal.append(
    ({ status }) => (status === "absent" ? [{ type: "create", id: world.id(), objectFormat }, ...configure] : []),
    { refresh: false },
  );
  if (created) await keepReserve(reposStore);
  return created !== undefined;
}

/** Throws if a mirror holds a repo that the primary has lost. Creating a new one would prevent copying it back. */
export async function assertNotOnMirror(trunk: TrunkRepo): Promise<void> {
  const { storage, name, store } = trunk;
  for (const mirror of storage.mirrors.canOpen ? await mirrorsForNewRepo(trunk) : []) {
    const look = async (): Promise<string | undefined> => {
      await requireVerifiedMirror(storage, mirror);
      return readEntryHash(await trunk.mirrorStore(mirror), 0);
    };
    const found = await look().catch((error: unknown) => Promise.reject(mirrorFailure(mirror, error)));
    // Someone may have created it since we looked.
    if (found === undefined || (await readEntryHash(store, 0)) !== undefined) continue;
    const message = `mirror "${mirror.name}" holds the repo "${name}", but ${storage.label} has lost it.`;
    const remedy = `Copy it back with: trunks check --repo ${name}. Or carry on there: trunks storage promote ${mirror.name}`;
    throw new TrunksError("damaged", `${message} ${remedy}`);
  }
}

export async function configureTrunk(trunk: TrunkRepo, settings: TrunkSettings): Promise<void> {
  const transaction = configuration(settings);
  await trunk.require();
  await (await Writer.open(trunk)).commit(({ refs }) => {
    const { defaultBranch } = transaction;
    const anyBranch = [...refs.keys()].some((ref) => ref.startsWith(BRANCHES));
    if (defaultBranch && anyBranch && !refs.has(defaultBranch)) {
      throw new TrunksError(
        "not_found",
        `there is no branch "${settings.defaultBranch}" to make the default. Push it first.`,
      );
    }
    return [transaction];
  });
}

/** A protected ref refuses force pushes and deletion. */
export async function protectRef(trunk: TrunkRepo, ref: string, isProtected: boolean): Promise<void> {
  await trunk.require();
  await (await Writer.open(trunk)).commit(({ refs, protectedRefs }) => {
    if (!refs.has(ref)) throw new TrunksError("not_found", `repo "${trunk.name}" has no ${ref}.`);
    return protectedRefs.includes(ref) === isProtected ? [] : [{ type: "protect", ref, protected: isProtected }];
  });
}

function configuration({ defaultBranch, retentionDays }: TrunkSettings): Extract<Transaction, { type: "configure" }> {
  const ref = defaultBranch === undefined ? undefined : `${BRANCHES}${defaultBranch}`;
  if (ref !== undefined && !isRefName(ref)) {
    throw new TrunksError("invalid", `"${defaultBranch}" is not a legal branch name.`);
  }
  if (retentionDays !== undefined && !(Number.isFinite(retentionDays) && retentionDays >= 0)) {
    throw new TrunksError("invalid", `the retention must be a number of days from 0 up, not ${retentionDays}.`);
  }
  return { type: "configure", defaultBranch: ref, retentionDays };
}
