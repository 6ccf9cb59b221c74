import { hasCode, messageOf } from "../errors.ts";
import { maskUrl } from "../store/location.ts";
import { assertEmptyPrefix, isSameMirror, type MirrorAddress, MirrorCopy, type TrunkRepo } from "../trunk/index.ts";
import type { MirrorStatus, Status } from "./shapes.ts";

type Copies = Pick<Status, "storage" | "mirrors">;

/** Reads the trunk, and returns the state of its storage and of each mirror. Failures are reported, not thrown. */
export async function copiesStatus(trunk: TrunkRepo): Promise<Copies> {
  const { profile, root, mirrors: access } = trunk.storage;
  const place = { name: profile.name, url: root.url };
  try {
    if ((await trunk.refresh()).status === "absent") await assertEmptyPrefix(trunk.store);
  } catch (error) {
    return { storage: { ...place, state: "unreachable", error: messageOf(error) }, mirrors: [] };
  }
  const { status, mirrors, removedMirrors } = trunk.state;
  const configured = typeof access === "string" ? [] : await access.configured();
  const pending = configured.filter(
    (mirror) => !removedMirrors.includes(mirror.name) && !mirrors.some((known) => isSameMirror(known, mirror)),
  );
  return {
    storage: { ...place, state: status === "live" ? "ok" : "empty", error: null },
    mirrors: await Promise.all([...mirrors, ...pending].map((mirror) => mirrorStatus(trunk, mirror))),
  };
}

/** For a storage that cannot even be opened, as when its profile is missing. */
export function unopenedStatus(storage: string, error: unknown): Copies {
  const named = !storage.includes(":");
  const place = { name: named ? storage : "", url: named ? "" : maskUrl(storage) };
  return { storage: { ...place, state: "unreachable", error: messageOf(error) }, mirrors: [] };
}

async function mirrorStatus(trunk: TrunkRepo, mirror: MirrorAddress): Promise<MirrorStatus> {
  const place = { name: mirror.name, url: mirror.address };
  try {
    const copy = await MirrorCopy.open(trunk, mirror);
    const behind = trunk.state.status === "absent" ? 0 : trunk.journal.head.number - (await copy.position());
    return { ...place, state: behind === 0 ? "level" : "behind", behind, error: null };
  } catch (error) {
    const state = hasCode(error, "conflict") ? "forked" : "unreachable";
    return { ...place, state, behind: null, error: messageOf(error) };
  }
}
