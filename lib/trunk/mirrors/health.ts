import { mapConcurrently } from "../../concurrently.ts";
import { messageOf } from "../../errors.ts";
import { readEntryHash } from "../../journal/entry.ts";
import { scope } from "../../store/scope.ts";
import { plural } from "../../text.ts";
import { listRepoNames, type Storage } from "../storage.ts";
import { TrunkRepo } from "../trunk.ts";
import { requireVerifiedMirror, type StorageMirror, storageMirrors } from "./records.ts";

const NAMES_SHOWN = 5;

/** The health of one mirror of a storage. */
export interface MirrorHealth {
  name: string;
  url: string;
  /** Why it cannot be used, if so. */
  error: string | null;
  /** The primary's repos that it has no copy of. */
  missing_repos: string[];
  /** Its repos that the primary lacks. The primary has lost them, or they were deleted while this was no mirror. */
  extra_repos: string[];
}

/** Compares the list of repos in each mirror with the primary's. Writes nothing, and a failure is part of the answer. */
export async function mirrorHealth(storage: Storage): Promise<MirrorHealth[]> {
  if (!storage.mirrors.canOpen || storage.profile.mirrorOf) return [];
  const mirrors = await storageMirrors(storage);
  const repos = mirrors.length > 0 ? await storage.repos() : [];
  return mapConcurrently(mirrors, 4, async (mirror) => {
    const health = { name: mirror.name, url: mirror.address, error: null, missing_repos: [], extra_repos: [] };
    try {
      await requireVerifiedMirror(storage, mirror);
      return { ...health, ...(await compareRepos(storage, repos, mirror)) };
    } catch (error) {
      return { ...health, error: messageOf(error) };
    }
  });
}

async function compareRepos(
  storage: Storage,
  repos: readonly string[],
  mirror: StorageMirror,
): Promise<Pick<MirrorHealth, "missing_repos" | "extra_repos">> {
  const reposStore = await storage.mirrorReposStore(mirror);
  const copies = new Set(await listRepoNames(reposStore));
  const own = new Set(repos);
  const missing = await mapConcurrently(
    repos.filter((name) => !copies.has(name)),
    16,
    async (name) => {
      const state = await new TrunkRepo(storage, name).refresh().catch(() => undefined);
      const isExcused =
        state && (["absent", "deleted"].includes(state.status) || state.removedMirrors.includes(mirror.name));
      return isExcused ? [] : name;
    },
  );
  const extra = await mapConcurrently(
    [...copies].filter((name) => !own.has(name)),
    16,
    async (name) => ((await readEntryHash(scope(reposStore, `${name}.trunk`), 0)) ? name : []),
  );
  return { missing_repos: missing.flat(), extra_repos: extra.flat() };
}

/** What is wrong with a mirror and what to do about it. Only a `warning` leaves pushes working and every repo mirrored. */
export function mirrorFaults(health: MirrorHealth): { status: "failed" | "warning"; detail: string; fix: string }[] {
  const { name, error, missing_repos: missing, extra_repos: extra } = health;
  if (error) {
    const fix = `Pushes fail until it works. If it is gone for good: trunks storage remove ${name}`;
    return [{ status: "failed", detail: error, fix }];
  }
  const faults = [
    { status: "failed", repos: missing, what: "has no copy of", fix: "Run: trunks storage sync" },
    {
      status: "warning",
      repos: extra,
      what: "holds the only copy of",
      fix: "To copy one back: trunks check --repo NAME",
    },
  ] as const;
  return faults
    .filter(({ repos }) => repos.length > 0)
    .map(({ status, repos, what, fix }) => {
      const names = `${repos.slice(0, NAMES_SHOWN).join(", ")}${repos.length > NAMES_SHOWN ? ", …" : ""}`;
      return { status, detail: `it ${what} ${plural(repos.length, "repo")} (${names}).`, fix };
    });
}
