import {
  checkGitHubRepository,
  checkUnmatchedJobs,
  readGitHubRepository,
  readUnmatchedJobs,
  writeGitHubRepository,
  writeUnmatchedJobs,
} from "../../ci/settings.ts";
import { isoTime } from "../../ci/view.ts";
import { mapConcurrently } from "../../concurrently.ts";
import { remoteUrl } from "../../config/address.ts";
import { TrunksError } from "../../errors.ts";
import { shortName } from "../../git/ref-name.ts";
import { refuseUnknown } from "../../options.ts";
import { type List, listOf, type PageOptions, pageBounds } from "../../page.ts";
import { configureTrunk, createTrunk, deleteTrunk } from "../../trunk/lifecycle.ts";
import { usingStorage } from "../../trunk/open.ts";
import { selectStorage, selectTrunk, usingTrunk } from "../../trunk/select.ts";
import type { Trunk } from "../../trunk/trunk.ts";
import { branchRef, requireName } from "../names.ts";
import type { Deleted, Repo, Scope } from "../types.ts";

export interface InStorage {
  /** A profile's name or a storage URL. Default: the one that `Trunks` was made for. */
  backend?: string;
}

export interface RepoSettings extends InStorage {
  defaultBranch?: string;
  /** How long a commit that was overwritten or deleted is kept. Default 14. */
  retentionDays?: number;
  /** What happens to a Windows or macOS job whose label no runner has ever had. Default `skip`. */
  unmatchedJobs?: Repo["unmatched_jobs"];
  /** The `owner/name` that workflows see as `github.repository`. With null they see the repo's own name. */
  githubRepository?: string | null;
}

const SETTINGS = ["defaultBranch", "retentionDays", "unmatchedJobs", "githubRepository"] as const;
const READS_AT_ONCE = 16;

export class Repos {
  readonly #scope: Scope;

  constructor(scope: Scope) {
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
        return viewOf(trunk);
      }
      const remedy = trunk.state.status === "deleted" ? " It is being deleted. Finish with: trunks repo delete" : "";
      throw new TrunksError("already_exists", `repo "${name}" exists already in ${trunk.storage.label}.${remedy}`);
    });
  }

  /** By name. */
  async list(page: InStorage & PageOptions = {}): Promise<List<Repo>> {
    refuseUnknown(page, ["limit", "offset", "backend"]);
    const { limit, offset } = pageBounds(page);
    return usingStorage(await selectStorage(this.#select(page)), async (storage) => {
      const unread = await storage.repos();
      const live: Trunk[] = [];
      // A folder may be what is left of a repo that is being deleted, or empty. One more than the page tells `has_more`.
      while (unread.length > 0 && live.length <= offset + limit) {
        const found = await mapConcurrently(
          unread.splice(0, offset + limit + 1 - live.length),
          READS_AT_ONCE,
          async (name) => {
            const trunk = storage.trunk(name);
            return (await trunk.refresh()).status === "live" ? trunk : [];
          },
        );
        live.push(...found.flat());
      }
      const shown = await mapConcurrently(live.slice(offset, offset + limit), READS_AT_ONCE, viewOf);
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

  /** Deletes its history and its runs for good, from the mirrors too. The name is never taken from the work tree. */
  async delete(options: InStorage & { name: string }): Promise<Deleted<"repo">> {
    refuseUnknown(options, ["name", "backend"]);
    await this.#using(options, deleteTrunk);
    return { object: "repo", name: options.name, deleted: true };
  }

  #select({ backend = this.#scope.storage, name = this.#scope.repo }: InStorage & { name?: string }): Scope {
    return { cwd: this.#scope.cwd, storage: backend, repo: name };
  }

  async #using<Result>(
    options: InStorage & { name: string },
    work: (trunk: Trunk) => Promise<Result>,
  ): Promise<Result> {
    requireName(options.name, "repo");
    const trunk = await selectTrunk(this.#select(options));
    return usingStorage(trunk.storage, () => work(trunk));
  }
}

/** Throws before anything is changed. */
function checkSettings({ defaultBranch, unmatchedJobs, githubRepository }: RepoSettings): void {
  if (defaultBranch !== undefined) branchRef(defaultBranch);
  if (unmatchedJobs !== undefined) checkUnmatchedJobs(unmatchedJobs);
  if (githubRepository !== undefined) checkGitHubRepository(githubRepository);
}

async function writeCiSettings(trunk: Trunk, { unmatchedJobs, githubRepository }: RepoSettings): Promise<void> {
  if (githubRepository !== undefined) await writeGitHubRepository(trunk, githubRepository);
  if (unmatchedJobs === undefined) return;
  await writeUnmatchedJobs(trunk, unmatchedJobs);
  // The setting also applies to the jobs that are waiting now.
  await trunk.storage.hint(trunk.name);
}

async function viewOf(trunk: Trunk): Promise<Repo> {
  const { name, state, storage } = trunk;
  const [unmatchedJobs, githubRepository] = await Promise.all([readUnmatchedJobs(trunk), readGitHubRepository(trunk)]);
  return {
    object: "repo",
    name,
    url: remoteUrl(storage.profile.name || storage.profile.url, name),
    default_branch: state.defaultBranch && shortName(state.defaultBranch),
    object_format: state.objectFormat,
    retention_days: state.retentionDays,
    unmatched_jobs: unmatchedJobs,
    github_repository: githubRepository,
    created_at: isoTime(state.createdAt),
    pushed_at: isoTime(state.pushedAt),
  };
}
