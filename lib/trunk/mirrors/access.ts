import { listProfiles, openRecordedStorage, type Profile, publicAddress } from "../../config/profiles.ts";
import { TrunksError } from "../../errors.ts";
import type { Store } from "../../store/store.ts";
import type { MirrorAddress } from "./address.ts";

/** How a storage reaches its mirrors. This depends on how the storage was opened. */
export interface MirrorAccess {
  /** Whether this process can open mirrors, and so has to keep them up to date. */
  readonly canOpen: boolean;
  /** Whether this is a job, whose runner updates mirrors, leaves hints and merges segments on its behalf. */
  readonly viaRunner: boolean;
  /** The mirrors that this machine's own profiles name. Only these are ever filled when they are empty. */
  configured(): Promise<MirrorAddress[]>;
  /** Opens the root of a mirror's storage. Throws unless `canOpen`. */
  open(mirror: MirrorAddress): Promise<Store>;
  /** Those of `mirrors` that a change made here will not reach, not even through a runner. */
  leftBehind(mirrors: readonly MirrorAddress[]): readonly MirrorAddress[];
}

/** For a storage that was opened by its profile. Every change reaches every mirror. */
export function mirrorsThroughProfiles(primary: Profile): MirrorAccess {
  return {
    canOpen: true,
    viaRunner: false,
    configured: async () =>
      (await listProfiles())
        .filter(({ mirrorOf }) => mirrorOf === primary.name)
        .map((profile) => ({ name: profile.name, address: publicAddress(profile) })),
    open: ({ name, address }) => openRecordedStorage(name, address),
    leftBehind: () => [],
  };
}

/** For an inline URL, which has no credentials for mirrors. They catch up at the next write through a profile. */
export const mirrorsLeftBehind: MirrorAccess = {
  canOpen: false,
  viaRunner: false,
  configured: async () => [],
  open: async () => {
    throw new TrunksError("unsupported", "mirrors are reached through a storage profile, not an inline URL or a job.");
  },
  leftBehind: (mirrors) => mirrors,
};

/** For a job. It writes through its runner, which passes each change on to the mirrors. */
export const mirrorsRelayedByRunner: MirrorAccess = { ...mirrorsLeftBehind, viaRunner: true, leftBehind: () => [] };
