import { LRUCache } from "lru-cache";
import { Ci } from "../../lib/ci/ci.ts";
import { listRuns } from "../../lib/ci/list.ts";
import { mapConcurrently } from "../../lib/concurrently.ts";
import { hasCode, messageOf } from "../../lib/errors.ts";
import { type List, type PageOptions, pageOf } from "../../lib/page.ts";
import { type Storage, TrunkRepo } from "../../lib/trunk/index.ts";
import type { RepoSummary } from "./answers.ts";

const KEPT_REPOS = 100;
const RECENT_RUNS = 10;

/** Following a run reads only the CI journal. The trunk is read again after this long, in case the repo has gone. */
const TRUNK_AGE_MS = 30_000;

/** The repos of a storage. Those in use stay open, so that a page that polls reads only what is new. */
export class DashboardRepos {
  readonly #storage: Storage;
  readonly #open = new LRUCache<string, Ci>({ max: KEPT_REPOS });

  constructor(storage: Storage) {
    this.#storage = storage;
  }

  /** Throws `not_found` for a missing repo. Pass `fresh` if the refs must be current. */
  async ci(name: string, { fresh = false }: { fresh?: boolean } = {}): Promise<Ci> {
    const known = this.#open.get(name);
    const trunk = known?.trunk ?? new TrunkRepo(this.#storage, name);
    if (fresh || trunk.age > TRUNK_AGE_MS || trunk.state.status !== "live") await trunk.require();
    if (known?.trunkId === trunk.state.id) return known;
    const ci = new Ci(trunk);
    this.#open.set(name, ci);
    return ci;
  }

  async list(search: string, page: PageOptions): Promise<List<RepoSummary>> {
    const names = pageOf(
      (await this.#storage.repos()).filter((name) => name.includes(search.toLowerCase())),
      page,
    );
    return { ...names, data: (await mapConcurrently(names.data, 10, (name) => this.#summary(name))).flat() };
  }

  /** Returns an empty list for a folder that a deleted repo left behind. */
  async #summary(name: string): Promise<RepoSummary | []> {
    try {
      return { name, runs: (await listRuns(await this.ci(name), { limit: RECENT_RUNS })).data };
    } catch (error) {
      return hasCode(error, "not_found") ? [] : { name, runs: [], problem: messageOf(error) };
    }
  }
}
