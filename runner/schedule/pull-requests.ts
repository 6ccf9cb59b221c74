import type { Ci } from "../../lib/ci/ci.ts";
import type { PullEvent } from "../../lib/ci/pull-events.ts";
import { describeConflict, openPulls } from "../../lib/ci/pull-state.ts";
import { hasCode, messageOf } from "../../lib/errors.ts";
import { pullRunEvent } from "../../lib/pulls/run-event.ts";
import { baseHoldsHead, dropPullRefs, storeTestMerge } from "../../lib/pulls/test-merge.ts";
import { readValidFiles } from "../workflow/load.ts";
import type { PullRequestEventName, WorkflowFile } from "../workflow/model.ts";
import type { EventPlan } from "../workflow/plan.ts";
import { planPullRequest, whyActivityIsIgnored } from "../workflow/pull-request.ts";
import { isOutage } from "./faults.ts";
import { combinePlanned, nothingStarts, type Planned, plannedRuns } from "./planned.ts";
import type { Workflows } from "./workflows.ts";

const MAX_RECORDED_CONFLICTS = 100;

/** Turns one activity on a pull request into runs of `pull_request` and `pull_request_target` workflows. */
export class PullEventPlanner {
  readonly #ci: Ci;
  readonly #workflows: Workflows;
  readonly #event: PullEvent;

  constructor(ci: Ci, workflows: Workflows, event: PullEvent) {
    this.#ci = ci;
    this.#workflows = workflows;
    this.#event = event;
  }

  async plan(): Promise<Planned> {
    const { trunk, pulls } = this.#ci;
    const { pull } = this.#event;
    const planned = await (pull.state === "merged" ? this.#planMerged() : this.#planUnmerged());
    const hasEnded = !openPulls(pulls.head.state).some(({ number }) => number === pull.number);
    // Hidden refs that stay behind only keep old commits, until `check --clean` deletes them.
    if (pull.state !== "open" && hasEnded) await dropPullRefs(trunk, pull.number).catch(() => {});
    return planned;
  }

  /** As on GitHub, the runs of a merged pull request are on the base, at the commit that holds it. */
  async #planMerged(): Promise<Planned> {
    const { pull } = this.#event;
    const sha = pull.mergedSha ?? pull.baseSha;
    const planned = combinePlanned([await this.#planOn("pull_request", sha), await this.#planTarget(sha)]);
    const isHeld = pull.mergedSha !== null || planned.runs.length === 0 || (await baseHoldsHead(this.#ci.trunk, pull));
    return isHeld ? planned : nothingStarts(`pull request #${pull.number} is merged on GitHub, but not in this trunk`);
  }

  async #planUnmerged(): Promise<Planned> {
    const { listeners, ignored } = await this.#listeners();
    if (listeners.length === 0) return combinePlanned([{ runs: [], ignored }, await this.#planTarget(null)]);
    const { pull } = this.#event;
    let merge: Awaited<ReturnType<typeof storeTestMerge>>;
    try {
      merge = await storeTestMerge(this.#ci.trunk, pull);
    } catch (error) {
      // A runner that may not write to the trunk never will, and must go on with the repo's other work.
      if (isOutage(error) && !hasCode(error, "denied")) throw error;
      return combinePlanned([await this.#failRuns(listeners, messageOf(error)), await this.#planTarget(null)]);
    }
    if ("sha" in merge) {
      return combinePlanned([await this.#planOn("pull_request", merge.sha), await this.#planTarget(merge.sha)]);
    }
    await this.#recordConflict(merge.conflicts);
    const reason = describeConflict({ ...pull, conflicts: merge.conflicts });
    return combinePlanned([nothingStarts(reason), await this.#planTarget(null)]);
  }

  /** The workflows of the head or the base that may want this activity. Without any, no test merge is made. */
  async #listeners(): Promise<{ listeners: WorkflowFile[]; ignored: Planned["ignored"] }> {
    const { pull, action, push } = this.#event;
    const { commits } = this.#workflows;
    const sides = await Promise.all([pull.headSha, pull.baseSha].map((sha) => readValidFiles(commits.source(sha))));
    const occasion = {
      name: "pull_request" as const,
      pullRequest: { ...pull, action },
      message: await this.#message(),
    };
    const judged = sides
      .flat()
      .filter(({ on }) => on.pull_request)
      .map((file) => ({ file, reason: whyActivityIsIgnored(file, occasion, push?.options ?? []) }));
    const listeners = new Map(judged.flatMap(({ file, reason }) => (reason ? [] : [[file.path, file] as const])));
    const reasons = new Map(judged.flatMap(({ file, reason }) => (reason ? [[file.path, reason] as const] : [])));
    const ignored = [...reasons].map(([workflow, reason]) => ({ workflow, reason }));
    return { listeners: [...listeners.values()], ignored };
  }

  /** `pull_request_target` runs the default branch's workflows, at its tip, even for a pull request that conflicts. */
  async #planTarget(mergeSha: string | null): Promise<Planned> {
    const { refs, defaultBranch } = this.#ci.trunk.state;
    return refs.has(defaultBranch ?? "") ? this.#planOn("pull_request_target", mergeSha) : combinePlanned([]);
  }

  async #planOn(name: PullRequestEventName, mergeSha: string | null): Promise<Planned> {
    const { pull, action, push } = this.#event;
    const { commits } = this.#workflows;
    const { sha } = pullRunEvent(this.#ci.trunk.state, name, this.#event, mergeSha);
    const occasion = { name, pullRequest: { ...pull, action }, message: await this.#message() };
    const details = { options: push?.options ?? [], changedPaths: () => commits.changedSinceMergeBase(pull) };
    const plan = await planPullRequest(commits.source(sha), occasion, details);
    const invalid: EventPlan["invalid"] = [];
    for (const file of plan.invalid) {
      if (file.listens || (await this.#isBrokenByMerge(name, sha, file.path))) invalid.push(file);
    }
    return this.#runsOf({ ...plan, invalid }, name, mergeSha);
  }

  /** A file that cannot be parsed has already failed the push that brought it, unless only the test merge has it so. */
  async #isBrokenByMerge(name: PullRequestEventName, sha: string, path: string): Promise<boolean> {
    const { pull } = this.#event;
    if (name !== "pull_request" || pull.state !== "open") return false;
    const valid = await readValidFiles(this.#workflows.commits.source(pull.headSha));
    return sha !== pull.headSha && valid.some((file) => file.path === path && file.on.pull_request);
  }

  #failRuns(listeners: readonly WorkflowFile[], cause: string): Promise<Planned> {
    const message = `The test merge could not be made: ${cause}`;
    const invalid = listeners.map(({ path, name }) => ({ path, name, message, listens: true }));
    return this.#runsOf({ start: [], invalid, ignored: [] }, "pull_request", null);
  }

  async #runsOf(plan: EventPlan, name: PullRequestEventName, mergeSha: string | null): Promise<Planned> {
    const event = pullRunEvent(this.#ci.trunk.state, name, this.#event, mergeSha);
    return plannedRuns(plan, { event, seen: await this.#workflows.describe(event, []), commits: [] });
  }

  async #message(): Promise<string> {
    const [head] = await this.#workflows.commits.commits({ ref: "", sha: this.#event.pull.headSha });
    return head?.message ?? "";
  }

  /** It is recorded before the event is consumed, so that nobody sees a head that seems to need no more runs. */
  async #recordConflict(paths: readonly string[]): Promise<void> {
    const { number, headSha } = this.#event.pull;
    await this.#ci.pulls.append((state) =>
      openPulls(state)
        .filter((pull) => pull.number === number && pull.headSha === headSha && pull.conflicts === null)
        .map((pull) => ({ type: "update", pull: { ...pull, conflicts: paths.slice(0, MAX_RECORDED_CONFLICTS) } })),
    );
  }
}
