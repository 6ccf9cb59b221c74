import { Ci } from "../ci/ci.ts";
import { openPulls } from "../ci/pull-state.ts";
import { hasCode, messageOf } from "../errors.ts";
import { BRANCHES, isBranchOrTag, shortName, TAGS } from "../git/ref-name.ts";
import { advertisedRefs } from "../objects/repo-view.ts";
import { patternMatcher } from "../patterns.ts";
import { PullTracker } from "../pulls/tracker.ts";
import { withScratch } from "../scratch.ts";
import type { TrunkRepo } from "../trunk/index.ts";
import { baseOnGitHub, mirrorRef, type RefToSync } from "./branch.ts";
import { GitHubClient } from "./client.ts";
import { MirrorRecords } from "./records.ts";
import { type MirrorReport, type RefReport, reportOf } from "./report.ts";
import { readVerdict, type Verdict } from "./results.ts";
import { ScratchRepo } from "./scratch-repo.ts";
import { SyncCache } from "./sync-cache.ts";
import type { MirrorOptions, SyncContext } from "./sync-context.ts";
import { pushReachableTags } from "./tags.ts";

type OnRef = (report: RefReport) => void;

/** Runs `work` with a mirror of the trunk on GitHub. */
export function usingMirror<Result>(
  trunk: TrunkRepo,
  options: MirrorOptions,
  work: (mirror: GitHubMirror) => Promise<Result>,
): Promise<Result> {
  return withScratch((folder) => work(new GitHubMirror(trunk, options, folder)));
}

/** Keeps a repository on GitHub in sync with a trunk. Several may run at once: each push uses `--force-with-lease`. */
export class GitHubMirror {
  readonly #parts: Pick<SyncContext, "options" | "trunk" | "scratch" | "records" | "client">;
  readonly #matches: Record<"branch" | "tag", (name: string) => boolean>;
  readonly #cache: SyncCache;
  #tracker: PullTracker | undefined;
  /** Caches each ref's verdict for one `version`, so a sync that only polls GitHub does not read the runs again. */
  #verdicts = { version: "", known: new Map<string, Verdict>() };

  constructor(trunk: TrunkRepo, options: MirrorOptions, folder: string) {
    const { github, token, branches = ["**"], tags = [] } = options;
    const scratch = new ScratchRepo(trunk, github, token, folder);
    const client = new GitHubClient(github, token, trunk.storage.world);
    this.#parts = { options, trunk, scratch, records: new MirrorRecords(trunk, github), client };
    this.#matches = { branch: patternMatcher(branches), tag: patternMatcher(tags) };
    this.#cache = new SyncCache(trunk.storage.world);
  }

  /** Returns a value that changes whenever the trunk, its runs or its pull requests do. It sends nothing to GitHub. */
  async version(): Promise<string> {
    const { trunk } = this.#parts;
    await trunk.require();
    const { ci } = this.#currentTracker();
    await Promise.all([ci.refresh(), ci.pulls.refresh()]);
    return [trunk.journal, ci.journal, ci.pulls].map(({ head }) => head.hash).join(" ");
  }

  /**
   * Brings both sides in sync once. A failure of one ref goes into its report, and does not stop the others. A later
   * call reports only the refs that have changed since, and those that failed and are due for another try.
   */
  async sync(onRef: OnRef = () => {}): Promise<MirrorReport> {
    const sync = await this.#begin();
    const { options, trunk, records, scratch } = sync;
    const refs: RefReport[] = [];
    const add = (report: RefReport): void => {
      refs.push(report);
      onRef(report);
    };
    const chosen = this.#selectRefs(sync);
    for (const ref of chosen) await this.#syncRef(sync, ref, add);
    if (!options.tags) await this.#syncReachableTags(sync, chosen, add);
    this.#cache.keepOnly([...chosen, TAGS]);
    if (!options.dryRun) {
      await records.record(new Map(refs.flatMap(({ ref, sha, status }) => (status === "pushed" ? [[ref, sha]] : []))));
    }
    await scratch.collectGarbage();
    const github_repository = `${options.github.owner}/${options.github.repo}`;
    return { object: "mirror", repo: trunk.name, github_repository, dry_run: options.dryRun, refs };
  }

  async #begin(): Promise<SyncContext> {
    const { options, trunk, scratch } = this.#parts;
    // List GitHub before reading the trunk. Otherwise a newer commit that another mirror has just pushed would look
    // like one that the trunk has replaced, and would be overwritten.
    const remote = await scratch.listGitHubRefs();
    const version = await this.version();
    if (version !== this.#verdicts.version) this.#verdicts = { version, known: new Map() };
    const tracker = this.#currentTracker();
    const pulls = await tracker.preview();
    const { state } = trunk;
    const trunkRefs = new Map(advertisedRefs(state).filter(([ref]) => isBranchOrTag(ref)));
    const githubRefs = new Map([...remote.refs].map(([ref, { id }]) => [ref, id]));
    const given = options.base && BRANCHES + shortName(options.base);
    const base = given || (remote.defaultBranch ?? state.defaultBranch ?? `${BRANCHES}main`);
    return { ...this.#parts, tracker, pulls, trunkRefs, githubRefs, base };
  }

  async #syncRef(sync: SyncContext, ref: string, onRef: OnRef): Promise<void> {
    const candidate = await this.#prepareRef(sync, ref);
    // The only sign of a squash or rebase on GitHub is that the base has moved, so its tip is one of the inputs.
    const baseTip = (): unknown => candidate.trunkPull && sync.githubRefs.get(baseOnGitHub(sync, candidate.trunkPull));
    const inputs = (): unknown[] => [sync.trunkRefs.get(ref), sync.githubRefs.get(ref), candidate, baseTip()];
    await this.#cache.runIfNeeded(ref, inputs, async () => [await this.#tryMirrorRef(sync, candidate)], onRef);
  }

  async #syncReachableTags(sync: SyncContext, chosen: readonly string[], onRef: OnRef): Promise<void> {
    const { trunkRefs, githubRefs } = sync;
    const synced = chosen.filter((ref) => ref.startsWith(BRANCHES) && trunkRefs.get(ref)?.id === githubRefs.get(ref));
    const tips = synced.flatMap((ref) => githubRefs.get(ref) ?? []);
    const inputs = (): unknown[] => [tips, [...trunkRefs].filter(([ref]) => ref.startsWith(TAGS))];
    await this.#cache.runIfNeeded(TAGS, inputs, () => pushReachableTags(sync, tips), onRef);
  }

  /** The base comes first: pull requests need it, and an empty repository takes its first branch for its default. */
  #selectRefs({ options, trunkRefs, githubRefs, base, pulls }: SyncContext): string[] {
    const otherBases = openPulls(pulls).map((pull) => BRANCHES + pull.base);
    const existing = [...otherBases, ...trunkRefs.keys()].filter((ref) => trunkRefs.has(ref));
    const refs = new Set(existing.filter((ref) => this.#isWanted(ref)));
    if (options.only) refs.add(options.only.ref);
    return refs.has(base) || (options.pull && githubRefs.has(base)) ? [...new Set([base, ...refs])] : [...refs];
  }

  #isWanted(ref: string): boolean {
    const { only } = this.#parts.options;
    if (ref === only?.ref) return true;
    return ref.startsWith(TAGS) ? this.#matches.tag(shortName(ref)) : !only && this.#matches.branch(shortName(ref));
  }

  async #prepareRef({ options, trunkRefs, pulls, tracker }: SyncContext, ref: string): Promise<RefToSync> {
    const { only, requireSuccess, ownRun } = options;
    const tip = trunkRefs.get(ref);
    const commit = tip?.peeled ?? tip?.id;
    const skipped = (why: string): RefToSync => ({ ref, skipReason: why, verdict: { results: [], obstacle: why } });
    if (!commit) return skipped("The trunk no longer has it.");
    if (!this.#isWanted(ref)) return skipped("It is not among the branches to send.");
    if (ref === only?.ref && commit !== only.commit) {
      return skipped("It has moved since this run began, so it is left to the newer run.");
    }
    const { known } = this.#verdicts;
    const verdict = known.get(ref) ?? (await readVerdict(tracker.ci, { ref, commit, strict: requireSuccess, ownRun }));
    known.set(ref, verdict);
    const trunkPull = openPulls(pulls).findLast(({ head }) => BRANCHES + head === ref);
    return { ref, verdict, skipReason: requireSuccess ? verdict.obstacle : undefined, trunkPull };
  }

  async #tryMirrorRef(sync: SyncContext, candidate: RefToSync): Promise<RefReport> {
    const { ref } = candidate;
    const id = sync.trunkRefs.get(ref)?.id;
    if (!id && !(sync.options.pull && ref === sync.base)) return reportOf(ref, "", "skipped", candidate.skipReason);
    try {
      return await mirrorRef(sync, candidate);
    } catch (error) {
      if (hasCode(error, "damaged")) throw error;
      return reportOf(ref, id ?? "", "failed", messageOf(error));
    }
  }

  #currentTracker(): PullTracker {
    const { trunk } = this.#parts;
    if (this.#tracker?.ci.trunkId !== trunk.state.id) this.#tracker = new PullTracker(new Ci(trunk));
    return this.#tracker;
  }
}
