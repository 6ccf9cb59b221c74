import { join } from "node:path";
import { type GitOptions, type GitResult, git, tryGit } from "../git/git.ts";
import { parsePushReport } from "../git/push-report.ts";
import { parseRemoteRefs, type RemoteRefs } from "../git/remote-refs.ts";
import { createRepository, heldObjects, type Repository } from "../git/repository.ts";
import { fetchIntoRepository, type TrunkRepo } from "../trunk/index.ts";
import { gitFault, rejectionOf } from "./faults.ts";
import { cloneUrl, type GitHubRepository } from "./server.ts";

/** Sets a ref on GitHub to `id`, if it is still at `old` there. */
export interface LeasedUpdate {
  ref: string;
  old: string | undefined;
  id: string;
}

/** Hands Git the token from the environment, so that it appears in no config value and on no command line. */
const CREDENTIAL_HELPER = '!printf "username=x-access-token\\npassword=%s\\n" "$TRUNKS_GITHUB_TOKEN"; :';

/** A scratch repository through which objects pass between a trunk and GitHub. Nothing is fetched until it is needed. */
export class ScratchRepo {
  readonly #trunk: TrunkRepo;
  readonly #github: GitHubRepository;
  readonly #token: string | undefined;
  readonly #folder: string;
  #repository: Promise<Repository> | undefined;

  constructor(trunk: TrunkRepo, github: GitHubRepository, token: string | undefined, folder: string) {
    this.#trunk = trunk;
    this.#github = github;
    this.#token = token;
    this.#folder = folder;
  }

  async listGitHubRefs(): Promise<RemoteRefs> {
    const patterns = ["HEAD", "refs/heads/*", "refs/tags/*"];
    const args = ["ls-remote", "--symref", cloneUrl(this.#github), ...patterns];
    // GIT_DIR names a folder that does not exist, so that the config of a surrounding repository does not apply.
    const env = { GIT_DIR: join(this.#folder, "none") };
    return parseRemoteRefs(this.#stdoutOrThrow(await this.#runRemoteGit(args, { env })));
  }

  /** Fetches these objects from the trunk, unless the repository has them already. */
  fetchFromTrunk(ids: readonly string[]): Promise<Repository> {
    return this.#fetchMissing(ids, async (repository, missing) => {
      await fetchIntoRepository(this.#trunk, repository, missing);
    });
  }

  /** Fetches this object from GitHub. Call `fetchFromTrunk` first, so that GitHub sends only the difference. */
  fetchFromGitHub(id: string): Promise<Repository> {
    return this.#fetchMissing([id], async (repository) => {
      const flags = ["--quiet", "--no-tags", "--no-write-fetch-head", "--no-recurse-submodules", "--no-auto-gc"];
      this.#stdoutOrThrow(await this.#runRemoteGit(["fetch", ...flags, cloneUrl(this.#github), id], repository.git));
    });
  }

  /** Fetches a commit of the trunk and a commit of GitHub, taking all that it can from the trunk. */
  async fetchBoth(ours: string, theirs: string): Promise<Repository> {
    await this.fetchFromTrunk([ours, ...(await this.#trunk.reader().has([theirs]))]);
    return this.fetchFromGitHub(theirs);
  }

  /** Returns the reason for each ref that GitHub refused. */
  async push(leases: readonly LeasedUpdate[]): Promise<Map<string, string>> {
    const repository = await this.fetchFromTrunk(leases.map(({ id }) => id));
    const flags = leases.map(({ ref, old = "" }) => `--force-with-lease=${ref}:${old}`);
    const refspecs = leases.map(({ ref, id }) => `${id}:${ref}`);
    const options = ["--porcelain", "--no-verify", "--no-follow-tags", "--no-signed"];
    const args = ["push", ...options, ...flags, cloneUrl(this.#github), ...refspecs];
    const result = await this.#runRemoteGit(args, repository.git);
    const rejected = parsePushReport(result.stdout).filter(({ outcome }) => outcome === "rejected");
    if (rejected.length === 0) this.#stdoutOrThrow(result);
    return new Map(rejected.map(({ ref, reason }) => [ref, rejectionOf(reason, result.stderr)]));
  }

  /** Keeps the repository of a long-running mirror from filling with small packs. */
  async collectGarbage(): Promise<void> {
    const repository = await this.#repository;
    if (repository) {
      await tryGit(["gc", "--auto", "--quiet"], { ...repository.git, config: { "gc.autoDetach": "false" } });
    }
  }

  async #fetchMissing(
    ids: readonly string[],
    fetch: (repository: Repository, missing: string[]) => Promise<void>,
  ): Promise<Repository> {
    this.#repository ??= createRepository(join(this.#folder, "repository"), this.#trunk.state.objectFormat);
    const repository = await this.#repository;
    const held = await heldObjects(repository, ids);
    const missing = ids.filter((id) => !held.has(id));
    if (missing.length > 0) await fetch(repository, missing);
    // A fetch tells the server only of commits that refs point to. Without these refs it would download them again.
    const input = [...new Set(ids)].map((id) => `update refs/held/${id} ${id}\n`).join("");
    await git(["update-ref", "--stdin"], { ...repository.git, input });
    return repository;
  }

  async #runRemoteGit(args: readonly string[], options: GitOptions): Promise<GitResult> {
    const token = this.#token;
    // The empty value turns off the machine's credential helpers, which would store the token. Ours is for one server.
    const login = token && {
      "credential.helper": "",
      [`credential.${this.#github.serverUrl}.helper`]: CREDENTIAL_HELPER,
    };
    const config = { ...login, "protocol.version": "2", "http.lowSpeedLimit": "1", "http.lowSpeedTime": "300" };
    const env = {
      ...options.env,
      TRUNKS_GITHUB_TOKEN: token,
      GIT_TERMINAL_PROMPT: "0",
      GIT_ASKPASS: "",
      GIT_TRACE_REDACT: "1",
      LC_ALL: "C",
    };
    const result = await tryGit(args, { cwd: this.#folder, env, config });
    return token ? { ...result, stderr: result.stderr.replaceAll(token, "****") } : result;
  }

  #stdoutOrThrow({ status, stdout, stderr }: GitResult): string {
    if (status !== 0) throw gitFault(stderr, this.#github);
    return stdout;
  }
}
