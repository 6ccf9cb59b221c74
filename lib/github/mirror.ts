import { Ci } from "../ci/ci.ts";
import { openPulls } from "../ci/pull-state.ts";
import { hasCode, messageOf } from "../errors.ts";
import { BRANCHES, isBranchOrTag, shortName, TAGS } from "../git/ref-name.ts";
import { patternMatcher } from "../patterns.ts";
import { PullTracker } from "../pulls/tracker.ts";
import { withScratch } from "../scratch.ts";
import { advertisedRefs } from "../trunk/refs.ts";
import type { Trunk } from "../trunk/trunk.ts";
import { baseOnGitHub, type Candidate, mirrorRef } from "./branch.ts";
import { GitHubClient } from "./client.ts";
import { Exchange } from "./exchange.ts";
import { Ledger } from "./ledger.ts";
import { type MirrorReport, type RefReport, reportOf } from "./report.ts";
import { readVerdict, type Verdict } from "./results.ts";
import type { MirrorOptions, Round } from "./round.ts";
import { Settled } from "./settled.ts";
import { followTags } from "./tags.ts";

/** Runs `work` with a mirror of the trunk on GitHub. */
export function usingMirror<Result>(
  trunk: Trunk,
  options: MirrorOptions,
  work: (mirror: Mirror) => Promise<Result>,
): Promise<Result> {
  return withScratch((folder) => work(new Mirror(trunk, options, folder)));
}

/** Keeps one repository on GitHub level with a trunk. Any number may run at once: every write has a lease. */
export class Mirror {
  readonly #parts: Pick<Round, "options" | "trunk" | "exchange" | "ledger" | "client">;
  readonly #matches: Record<"branch" | "tag", (name: string) => boolean>;
  readonly #settled: Settled;
  #tracker: PullTracker | undefined;
  /** By ref, as of one `version`: a round that only looks for news on GitHub need not read the runs again. */
  #verdicts = { version: "", known: new Map<string, Verdict>() };

  constructor(trunk: Trunk, options: MirrorOptions, folder: string) {
    const { github, token, branches = ["**"], tags = [] } = options;
    const exchange = new Exchange(trunk, github, { token, folder });
    this.#parts = {
      options,
      trunk,
      exchange,
      ledger: new Ledger(trunk, github),
      client: new GitHubClient(github, token, trunk.storage.world),
    };
    this.#matches = { branch: patternMatcher(branches), tag: patternMatcher(tags) };
    this.#settled = new Settled(trunk.storage.world);
  }

  /** A text that changes whenever the trunk, its runs or its pull requests do. It asks the storage, and not GitHub. */
  async version(): Promise<string> {
    const { trunk } = this.#parts;
    await trunk.require();
    const { ci } = this.#currentTracker();
    await Promise.all([ci.refresh(), ci.pulls.refresh()]);
    return [trunk.journal, ci.journal, ci.pulls].map(({ head }) => head.hash).join(" ");
  }

  /**
   * Looks at both sides once and levels them. Trouble with one ref is in its report, and the others go on. A later
   * call reports only the refs that have changed since, and those that failed and are due for another try.
   */
  async sync(onRef: (report: RefReport) => void = () => {}): Promise<MirrorReport> {
    const round = await this.#begin();
    const { options, trunk, ledger, here, there, exchange } = round;
    const refs: RefReport[] = [];
    const add = (report: RefReport): void => {
      refs.push(report);
      onRef(report);
    };
    const chosen = this.#chosen(round);
    for (const ref of chosen) {
      const candidate = await this.#candidate(round, ref);
      // A squash or rebase on GitHub shows only in that the base has moved there.
      const baseTip = (): unknown => candidate.own && there.get(baseOnGitHub(round, candidate.own));
      const facts = (): unknown[] => [here.get(ref), there.get(ref), candidate, baseTip()];
      await this.#settled.unless(ref, facts, async () => [await this.#guarded(round, candidate)], add);
    }
    if (!options.tags) {
      const tips = chosen.flatMap((ref) =>
        here.get(ref)?.id === there.get(ref) && ref.startsWith(BRANCHES) ? (there.get(ref) ?? []) : [],
      );
      const facts = (): unknown[] => [tips, [...here].filter(([ref]) => ref.startsWith(TAGS))];
      await this.#settled.unless(TAGS, facts, () => followTags(round, tips), add);
    }
    this.#settled.keepOnly([...chosen, TAGS]);
    if (!options.dryRun) {
      await ledger.record(new Map(refs.flatMap(({ ref, sha, status }) => (status === "pushed" ? [[ref, sha]] : []))));
    }
    await exchange.tidy();
    const github_repository = `${options.github.owner}/${options.github.repo}`;
    return { object: "mirror", repo: trunk.name, github_repository, dry_run: options.dryRun, refs };
  }

  async #begin(): Promise<Round> {
    const { options, trunk, exchange } = this.#parts;
    // GitHub first. The other way round, what a quicker mirror has just written would look like the trunk's past.
    const remote = await exchange.listGitHub();
    const version = await this.version();
    if (version !== this.#verdicts.version) this.#verdicts = { version, known: new Map() };
    const tracker = this.#currentTracker();
    const pulls = await tracker.preview();
    const { state } = trunk;
    const here = new Map(advertisedRefs(state).filter(([ref]) => isBranchOrTag(ref)));
    const there = new Map([...remote.refs].map(([ref, { id }]) => [ref, id]));
    const given = options.base && BRANCHES + shortName(options.base);
    return {
      ...this.#parts,
      tracker,
      pulls,
      here,
      there,
      base: given || (remote.defaultBranch ?? state.defaultBranch ?? `${BRANCHES}main`),
    };
  }

  /** The base comes first: pull requests need it, and an empty repository takes its first branch for its default. */
  #chosen({ options, here, there, base, pulls }: Round): string[] {
    const otherBases = openPulls(pulls).map((pull) => BRANCHES + pull.base);
    const refs = new Set([...otherBases, ...here.keys()].filter((ref) => here.has(ref) && this.#isWanted(ref)));
    if (options.only) refs.add(options.only.ref);
    return refs.has(base) || (options.pull && there.has(base)) ? [...new Set([base, ...refs])] : [...refs];
  }

  #isWanted(ref: string): boolean {
    const { only } = this.#parts.options;
    if (ref === only?.ref) return true;
    return ref.startsWith(TAGS) ? this.#matches.tag(shortName(ref)) : !only && this.#matches.branch(shortName(ref));
  }

  async #candidate({ options, here, pulls, tracker }: Round, ref: string): Promise<Candidate> {
    const { only, requireSuccess, ownRun } = options;
    const tip = here.get(ref);
    const commit = tip?.peeled ?? tip?.id;
    const held = (hold: string): Candidate => ({ ref, hold, verdict: { results: [], obstacle: hold } });
    if (!commit) return held("The trunk no longer has it.");
    if (!this.#isWanted(ref)) return held("It is not among the branches to send.");
    if (ref === only?.ref && commit !== only.commit) {
      return held("It has moved since this run began, so it is left to the newer run.");
    }
    const { known } = this.#verdicts;
    const verdict = known.get(ref) ?? (await readVerdict(tracker.ci, { ref, commit, strict: requireSuccess, ownRun }));
    known.set(ref, verdict);
    const own = openPulls(pulls).findLast(({ head }) => BRANCHES + head === ref);
    return { ref, verdict, hold: requireSuccess ? verdict.obstacle : undefined, own };
  }

  async #guarded(round: Round, candidate: Candidate): Promise<RefReport> {
    const { ref } = candidate;
    const id = round.here.get(ref)?.id;
    if (!id && !(round.options.pull && ref === round.base)) return reportOf(ref, "", "skipped", candidate.hold);
    try {
      return await mirrorRef(round, candidate);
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
