import { Ci } from "../../ci/ci.ts";
import {
  checkGitHubRepository,
  checkPullRequestsMode,
  checkUnmatchedJobs,
  readGitHubRepository,
  readPullRequestsMode,
  readUnmatchedJobs,
  writeGitHubRepository,
  writeUnmatchedJobs,
} from "../../ci/settings.ts";
import { mapConcurrently } from "../../concurrently.ts";
import { remoteUrl } from "../../config/address.ts";
import { messageOf, TrunksError } from "../../errors.ts";
import { shortName } from "../../git/ref-name.ts";
import { refuseUnknown } from "../../options.ts";
import { type List, listOf, type PageOptions, pageBounds } from "../../page.ts";
import { PullTracker } from "../../pulls/tracker.ts";
import { isoTime } from "../../time.ts";
import {
  assertNameGiven,
  branchRef,
  configureTrunk,
  createTrunk,
  deleteTrunk,
  describeTrashed,
  eraseIfExpired,
  restoreTrunk,
  selectStorage,
  selectTrunk,
  syncMirrors,
  TrunkRepo,
  trashTimes,
  trashTrunk,
  usingStorage,
  usingTrunk,
} from "../../trunk/index.ts";
import type { ClientScope, Deleted, Repo } from "../types.ts";

export interface InStorage {
  /** A profile's name or a storage URL. Default: the one that `Trunks` was made for. */
  backend?: string;
}

export interface RepoSettings extends InStorage {
  defaultBranch?: string;
  /** How long a commit that was overwritten or deleted is kept. Default 14. */
  retentionDays?: number;
  /** Whether a pushed branch gets a pull request by itself. Default `auto`. */
  pullRequests?: Repo["pull_requests"];
  /** What happens to a Windows or macOS job whose label no runner has ever had. Default `skip`. */
  unmatchedJobs?: Repo["unmatched_jobs"];
  /** The `owner/name` that workflows see as `github.repository`. With null they see the repo's own name. */
  githubRepository?: string | null;
}

/** A repo that was deleted and can still be restored. */
export interface DeletedRepo extends Repo {
  deleted: true;
  deleted_at: string;
  /** From this time on, cleaning erases it. */
  expires_at: string;
}

export interface PrunedRepos {
  object: "repo_prune";
  erased: string[];
  failed: { name: string; error: string }[];
}

const SETTINGS = ["defaultBranch", "retentionDays", "pullRequests", "unmatchedJobs", "githubRepository"] as const;
const READS_AT_ONCE = 16;
/** The last time that a `Date` can hold. A retention period may be longer. */
const LAST_TIME = 8.64e15;

export class Repos {
  readonly #scope: ClientScope;

  constructor(scope: ClientScope) {
    this.#scope = scope;
  }

  /** Makes an empty repo. A first push would make it too. */
  async create(options: { name: string; objectFormat?: "sha1" | "sha256" } & RepoSettings): Promise<Repo> {
    refuseUnknown(options, ["name", "objectFormat", ...SETTINGS, "backend"]);
    const { name, objectFormat = "sha1", defaultBranch, retentionDays } = options;
    if (objectFormat !== "sha1" && objectFormat !== "sha256") {
      throw new TrunksError("invalid", `the object format must be sha1 or sha256, not "${objectFormat}".`);
    }
    checkSettings(options);
    return this.#using(options, async (trunk) => {
      const isFree = (await trunk.refresh()).status === "absent";
      if (isFree && (await createTrunk(trunk, objectFormat, { defaultBranch, retentionDays }))) {
        await writeCiSettings(trunk, options);
        if (trunk.storage.mirrors.canOpen) await syncMirrors(trunk);
        return viewOf(trunk);
      }
      if (trunk.state.status === "trashed") throw new TrunksError("already_exists", describeTrashed(name));
      const remedy =
        trunk.state.status === "deleted" ? " It is being deleted. Finish with: trunks repo delete --yes" : "";
      throw new TrunksError("already_exists", `repo "${name}" exists already in ${trunk.storage.label}.${remedy}`);
    });
  }

  /** Sorted by name. With `deleted`, the repos that can be restored instead. */
  list(page: InStorage & PageOptions & { deleted: true }): Promise<List<DeletedRepo>>;
  list(page?: InStorage & PageOptions & { deleted?: boolean }): Promise<List<Repo>>;
  async list(page: InStorage & PageOptions & { deleted?: boolean } = {}): Promise<List<Repo>> {
    refuseUnknown(page, ["limit", "offset", "deleted", "backend"]);
    const [wanted, view] = page.deleted ? ["trashed", deletedViewOf] : ["live", viewOf];
    const { limit, offset } = pageBounds(page);
    return usingStorage(await selectStorage(this.#select(page)), async (storage) => {
      const unread = await storage.repos();
      const live: TrunkRepo[] = [];
      // A listed folder may be empty or hold a deleted repo, so each is read. Finding one repo beyond the page
      // makes `has_more` exact.
      while (unread.length > 0 && (page.deleted || live.length <= offset + limit)) {
        const batch = unread.splice(0, page.deleted ? unread.length : offset + limit + 1 - live.length);
        const found = await mapConcurrently(batch, READS_AT_ONCE, async (name) => {
          const trunk = new TrunkRepo(storage, name);
          return (await trunk.refresh()).status === wanted ? trunk : [];
        });
        live.push(...found.flat());
      }
      const shown = await mapConcurrently(live.slice(offset, offset + limit), READS_AT_ONCE, view);
      return listOf(shown, live.length + unread.length, page);
    });
  }

  async get(options: InStorage & { name?: string } = {}): Promise<Repo> {
    refuseUnknown(options, ["name", "backend"]);
    return usingTrunk(this.#select(options), viewOf);
  }

  async update(options: { name?: string } & RepoSettings): Promise<Repo> {
    refuseUnknown(options, ["name", ...SETTINGS, "backend"]);
    const { defaultBranch, retentionDays } = options;
    if (SETTINGS.every((setting) => options[setting] === undefined)) {
      throw new TrunksError("usage", "say what to change, such as the default branch or the days of retention.");
    }
    checkSettings(options);
    return usingTrunk(this.#select(options), async (trunk) => {
      if (defaultBranch !== undefined || retentionDays !== undefined) {
        await configureTrunk(trunk, { defaultBranch, retentionDays });
      }
      await writeCiSettings(trunk, options);
      return viewOf(trunk);
    });
  }

  /**
   * Deletes its history and its runs for good, from the mirrors too. With `restorable`, all of it is kept for its
   * retention period instead, and so is its name. The name is never taken from the work tree.
   */
  delete(options: InStorage & { name: string; restorable: true }): Promise<DeletedRepo>;
  delete(options: InStorage & { name: string; restorable?: boolean }): Promise<Deleted<"repo">>;
  async delete(options: InStorage & { name: string; restorable?: boolean }): Promise<Deleted<"repo">> {
    refuseUnknown(options, ["name", "restorable", "backend"]);
    return this.#using(options, async (trunk) => {
      if (options.restorable) return trashTrunk(trunk).then(() => deletedViewOf(trunk));
      await deleteTrunk(trunk);
      return { object: "repo", name: options.name, deleted: true };
    });
  }

  /** Undoes a restorable deletion. It works until the repo has been erased. */
  async restore(options: InStorage & { name: string }): Promise<Repo> {
    refuseUnknown(options, ["name", "backend"]);
    return this.#using(options, (trunk) => restoreTrunk(trunk).then(() => viewOf(trunk)));
  }

  /** Erases the deleted repos whose retention period is over. One that fails does not stop the others. */
  async prune(options: InStorage = {}): Promise<PrunedRepos> {
    refuseUnknown(options, ["backend"]);
    return usingStorage(await selectStorage(this.#select(options)), async (storage) => {
      const pruned: PrunedRepos = { object: "repo_prune", erased: [], failed: [] };
      await mapConcurrently(await storage.repos(), 4, async (name) => {
        try {
          const trunk = new TrunkRepo(storage, name);
          if ((await trunk.refresh()).status === "trashed" && (await eraseIfExpired(trunk))) pruned.erased.push(name);
        } catch (error) {
          pruned.failed.push({ name, error: messageOf(error) });
        }
      });
      return { ...pruned, erased: pruned.erased.sort() };
    });
  }

  #select({ backend = this.#scope.storage, name = this.#scope.repo }: InStorage & { name?: string }): ClientScope {
    return { cwd: this.#scope.cwd, storage: backend, repo: name };
  }

  async #using<Result>(
    options: InStorage & { name: string },
    work: (trunk: TrunkRepo) => Promise<Result>,
  ): Promise<Result> {
    assertNameGiven(options.name, "repo");
    const trunk = await selectTrunk(this.#select(options));
    return usingStorage(trunk.storage, () => work(trunk));
  }
}

/** Throws before anything is changed. */
function checkSettings({ defaultBranch, pullRequests, unmatchedJobs, githubRepository }: RepoSettings): void {
  if (defaultBranch !== undefined) branchRef(defaultBranch);
  if (pullRequests !== undefined) checkPullRequestsMode(pullRequests);
  if (unmatchedJobs !== undefined) checkUnmatchedJobs(unmatchedJobs);
  if (githubRepository !== undefined) checkGitHubRepository(githubRepository);
}

async function writeCiSettings(
  trunk: TrunkRepo,
  { pullRequests, unmatchedJobs, githubRepository }: RepoSettings,
): Promise<void> {
  if (pullRequests !== undefined) await new PullTracker(new Ci(trunk)).setMode(pullRequests);
  if (githubRepository !== undefined) await writeGitHubRepository(trunk, githubRepository);
  if (unmatchedJobs === undefined) return;
  await writeUnmatchedJobs(trunk, unmatchedJobs);
  // The setting also applies to the jobs that are waiting now.
  await trunk.storage.hint(trunk.name);
}

async function deletedViewOf(trunk: TrunkRepo): Promise<DeletedRepo> {
  const [view, { deletedAt, expiresAt }] = await Promise.all([viewOf(trunk), trashTimes(trunk)]);
  return {
    ...view,
    deleted: true,
    deleted_at: isoTime(deletedAt),
    expires_at: isoTime(Math.min(expiresAt, LAST_TIME)),
  };
}

async function viewOf(trunk: TrunkRepo): Promise<Repo> {
  const { name, state, storage } = trunk;
  const [pullRequests, unmatchedJobs, githubRepository] = await Promise.all([
    readPullRequestsMode(trunk),
    readUnmatchedJobs(trunk),
    readGitHubRepository(trunk),
  ]);
  return {
    object: "repo",
    name,
    url: remoteUrl(storage.profile.name || storage.profile.url, name),
    default_branch: state.defaultBranch && shortName(state.defaultBranch),
    object_format: state.objectFormat,
    retention_days: state.retentionDays,
    pull_requests: pullRequests,
    unmatched_jobs: unmatchedJobs,
    github_repository: githubRepository,
    created_at: isoTime(state.createdAt),
    pushed_at: isoTime(state.pushedAt),
  };
}
