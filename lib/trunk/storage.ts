import { join } from "node:path";
import { mapConcurrently } from "../concurrently.ts";
import { checkRepoName } from "../config/address.ts";
import { cacheFolder, stateFolder } from "../config/folders.ts";
import type { Profile } from "../config/profiles.ts";
import { openCache, type SegmentCache } from "../objects/cache.ts";
import { listFolders, listPages } from "../store/operations.ts";
import { scope } from "../store/scope.ts";
import type { Store } from "../store/store.ts";
import { realWorld, type World } from "../world.ts";
import { leaveHint } from "./hints.ts";
import type { MirrorAccess } from "./mirrors/access.ts";
import type { MirrorAddress } from "./mirrors/address.ts";
import { Remembered } from "./remembered.ts";
import { Trunk } from "./trunk.ts";

export interface StorageParts {
  profile: Profile;
  root: Store;
  /** Where the repos are. Default: `trunks/` under the root. */
  shelf?: Store;
  mirrors: MirrorAccess;
  world?: World;
  /** Whether to use the cache on disk. Default true. */
  cached?: boolean;
}

/** A place that holds repos. */
export class Storage {
  readonly profile: Profile;
  readonly root: Store;
  readonly shelf: Store;
  readonly mirrors: MirrorAccess;
  readonly world: World;
  readonly cache: SegmentCache | undefined;
  readonly #cached: boolean;
  readonly #takesHints: boolean;
  readonly #mirrorRoots = new Map<string, Promise<Store>>();

  constructor({ profile, root, shelf, mirrors, world = realWorld, cached = true }: StorageParts) {
    this.profile = profile;
    this.root = root;
    this.shelf = shelf ?? shelfOf(root);
    this.mirrors = mirrors;
    this.world = world;
    this.#cached = cached;
    this.#takesHints = !shelf && !mirrors.viaRunner;
    this.cache = cached ? openCache() : undefined;
  }

  /** For messages: `storage "primary" (s3://bucket)`, or just the URL. */
  get label(): string {
    return this.profile.name ? `storage "${this.profile.name}" (${this.root.url})` : this.root.url;
  }

  /** A new handle on a repo, which need not exist. Makes no request. */
  trunk(name: string, folder: string = `${keyOf(name)}.trunk`): Trunk {
    const store = scope(this.shelf, folder);
    const remembered = this.#cached ? new Remembered(join(cacheFolder(), "journals"), store.url) : undefined;
    const rollbacks = this.#cached ? new Remembered(join(stateFolder(), "rollbacks"), store.url) : undefined;
    return new Trunk(this, { name, folder, store, remembered, rollbacks });
  }

  /** Where a repo's CI state is kept. */
  ci(name: string): Store {
    return scope(this.shelf, `${keyOf(name)}.ci`);
  }

  /** Tells idle runners to look at a repo, and to wait for this `entry` of its trunk if one is given. Never fails. */
  async hint(name: string, entry?: number): Promise<void> {
    const id = this.world.id();
    if (this.#takesHints) await leaveHint(this.shelf, name, entry === undefined ? id : `${id}.${entry}`);
  }

  /** The names of the repos, in order. A server with real folders may also give a deleted one, whose folder is empty. */
  async repos(prefix = ""): Promise<string[]> {
    const names: string[] = [];
    for await (const folder of listFolders(this.shelf, prefix)) {
      if (folder.endsWith(".trunk/")) names.push(folder.slice(0, -".trunk/".length));
      else if (!folder.startsWith(".", prefix.length) && !folder.endsWith(".ci/"))
        names.push(...(await this.repos(folder)));
    }
    return names.sort();
  }

  /** As `repos`, without empty folders. It costs a request for each repo. */
  async storedRepos(): Promise<string[]> {
    const stored = await mapConcurrently(await this.repos(), 16, async (name) => {
      for await (const { keys } of listPages(this.shelf, `${name}.trunk/`, { limit: 1 })) {
        if (keys.length > 0) return name;
      }
      return [];
    });
    return stored.flat();
  }

  /** The shelf of a mirror, which stays open as long as this storage. */
  async mirrorShelf(mirror: MirrorAddress): Promise<Store> {
    const key = `${mirror.name} ${mirror.address}`;
    const root = this.#mirrorRoots.get(key) ?? this.mirrors.open(mirror);
    this.#mirrorRoots.set(key, root);
    root.catch(() => this.#mirrorRoots.delete(key));
    return shelfOf(await root);
  }

  async close(): Promise<void> {
    const roots = [this.root, ...this.#mirrorRoots.values()];
    await Promise.allSettled(roots.map(async (root) => (await root).close()));
  }
}

function shelfOf(root: Store): Store {
  return scope(root, "trunks");
}

/** Repo names ignore letter case, as some stores do. */
function keyOf(name: string): string {
  checkRepoName(name);
  return name.toLowerCase();
}
