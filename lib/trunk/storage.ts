import { mapConcurrently } from "../concurrently.ts";
import type { Profile } from "../config/profiles.ts";
import { openCache, type SegmentCache } from "../objects/cache.ts";
import { listFolders, listPages } from "../store/operations.ts";
import { scope } from "../store/scope.ts";
import type { Store } from "../store/store.ts";
import { realWorld, type World } from "../world.ts";
import { leaveHint } from "./hints.ts";
import { type MirrorAccess, mirrorsLeftBehind } from "./mirrors/access.ts";
import type { MirrorAddress } from "./mirrors/address.ts";
import { repoKeyOf } from "./names.ts";

const REPOS_FOLDER = "trunks";

export interface StorageOptions {
  root: Store;
  /** Default: an unnamed profile, as for an inline URL. */
  profile?: Profile;
  /** The store that holds the repos' folders. Default: `trunks/` under the root. */
  reposStore?: Store;
  /** Default: mirrors are left behind. */
  mirrors?: MirrorAccess;
  world?: World;
  /** Whether to keep segments and journal heads in the cache on disk. Default: true. */
  cached?: boolean;
}

/** A bucket, folder or database that holds repos, together with the way to its mirrors. */
export class Storage {
  readonly profile: Profile;
  readonly root: Store;
  readonly reposStore: Store;
  readonly mirrors: MirrorAccess;
  readonly world: World;
  readonly cache: SegmentCache | undefined;
  readonly cached: boolean;
  readonly #takesHints: boolean;
  readonly #mirrorRoots = new Map<string, Promise<Store>>();

  constructor({
    profile,
    root,
    reposStore,
    mirrors = mirrorsLeftBehind,
    world = realWorld,
    cached = true,
  }: StorageOptions) {
    this.profile = profile ?? { name: "", url: root.url, singleWriter: false, probed: false, credentials: {} };
    this.root = root;
    this.reposStore = reposStore ?? scope(root, REPOS_FOLDER);
    this.mirrors = mirrors;
    this.world = world;
    this.cached = cached;
    this.#takesHints = !reposStore && !mirrors.viaRunner;
    this.cache = cached ? openCache() : undefined;
  }

  /** For messages: `storage "primary" (s3://bucket)`, or just the URL. */
  get label(): string {
    return this.profile.name ? `storage "${this.profile.name}" (${this.root.url})` : this.root.url;
  }

  /** Where a repo's CI state is kept. */
  ci(name: string): Store {
    return scope(this.reposStore, `${repoKeyOf(name)}.ci`);
  }

  /** Tells idle runners to look at a repo, and to wait for journal entry `entry` if one is given. Never fails. */
  async hint(name: string, entry?: number): Promise<void> {
    const id = this.world.id();
    if (this.#takesHints) await leaveHint(this.reposStore, name, entry === undefined ? id : `${id}.${entry}`);
  }

  /** The names of the repos, in order. A server with real folders may also give a deleted one, whose folder is empty. */
  repos(prefix = ""): Promise<string[]> {
    return listRepoNames(this.reposStore, prefix);
  }

  /** As `repos`, without empty folders. It costs a request for each repo. */
  async storedRepos(): Promise<string[]> {
    const stored = await mapConcurrently(await this.repos(), 16, async (name) => {
      for await (const { keys } of listPages(this.reposStore, `${name}.trunk/`, { limit: 1 })) {
        if (keys.length > 0) return name;
      }
      return [];
    });
    return stored.flat();
  }

  /** The store that holds a mirror's repos. It stays open until this storage is closed. */
  async mirrorReposStore(mirror: MirrorAddress): Promise<Store> {
    const key = `${mirror.name} ${mirror.address}`;
    const root = this.#mirrorRoots.get(key) ?? this.mirrors.open(mirror);
    this.#mirrorRoots.set(key, root);
    root.catch(() => this.#mirrorRoots.delete(key));
    return scope(await root, REPOS_FOLDER);
  }

  async close(): Promise<void> {
    const roots = [this.root, ...this.#mirrorRoots.values()];
    await Promise.allSettled(roots.map(async (root) => (await root).close()));
  }
}

export async function listRepoNames(store: Store, prefix = ""): Promise<string[]> {
  const names: string[] = [];
  for await (const folder of listFolders(store, prefix)) {
    if (folder.endsWith(".trunk/")) names.push(folder.slice(0, -".trunk/".length));
    else if (!folder.startsWith(".", prefix.length) && !folder.endsWith(".ci/"))
      names.push(...(await listRepoNames(store, folder)));
  }
  return names.sort();
}
