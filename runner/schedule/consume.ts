import type { Ci } from "../../lib/ci/ci.ts";
import { eventOn } from "../../lib/ci/dispatch.ts";
import { pendingPullEvents } from "../../lib/ci/pull-events.ts";
import { MOST_TAGS } from "../../lib/ci/push-rules.ts";
import type { RunEvent } from "../../lib/ci/run.ts";
import { type Cursor, DAY, type EntryMark, isSameCron, type WorkflowCron } from "../../lib/ci/state.ts";
import { isBefore } from "../../lib/ci/triggers.ts";
import { messageOf } from "../../lib/errors.ts";
import type { JournalHead } from "../../lib/journal/machine.ts";
import { type Trigger, type TrunkState, triggerName } from "../../lib/trunk/index.ts";
import { planPush } from "../workflow/plan.ts";
import { findBaseRef } from "./base-ref.ts";
import type { CiEntryDraft } from "./draft.ts";
import { isOutage } from "./faults.ts";
import type { PendingEntry, PendingPushes } from "./pending-pushes.ts";
import { combinePlanned, nothingStarts, type Planned, plannedRuns } from "./planned.ts";
import { PullEventPlanner } from "./pull-requests.ts";
import type { Workflows } from "./workflows.ts";

/** One entry plans at most this many triggers, and passes at most this many of the trunk's entries. */
const MOST_TRIGGERS = 16;
const MOST_ENTRIES = 1024;

/** With the name of the trigger that caused it, if a push did. */
type PlannedFor = Planned & { trigger: string | undefined };

/** The triggers that one entry consumes. */
interface TriggerBatch {
  to: Cursor;
  count: number;
  plans: [trigger: string, Planned][];
  passed: EntryMark[];
}

/**
 * Turns a trunk's triggers, and what happened to its pull requests, into runs. One instance serves a whole pass and
 * caches its plans, so that nothing is planned twice when another runner appends first.
 */
export class TriggerConsumer {
  readonly #ci: Ci;
  readonly #pending: PendingPushes;
  readonly #head: JournalHead<TrunkState>;
  readonly #workflows: Workflows;
  readonly #planned = new Map<string, Planned>();

  /** The journal of pull requests must have followed the trunk up to `head`. */
  constructor(ci: Ci, head: JournalHead<TrunkState>, workflows: Workflows, pending: PendingPushes) {
    this.#ci = ci;
    this.#pending = pending;
    this.#head = head;
    this.#workflows = workflows;
  }

  /** Consumes one batch. A push and the pull request events that it caused are always consumed in the same entry. */
  async consume(draft: CiEntryDraft): Promise<void> {
    const { cursor: from, lastOutcomes: previous, nextRun } = draft.state;
    const hasTriggers = from.entry <= this.#head.number;
    const { to, count, plans, passed } = hasTriggers
      ? await this.#planFrom(from, draft.now)
      : { to: from, count: 0, plans: [], passed: [] };
    const pulls = await this.#planPullEvents(draft, to);
    const ofTriggers = plans.map(([trigger, planned]) => ({
      trigger,
      ...combinePlanned([planned, ...pulls.plans.filter((plan) => plan.trigger === trigger)]),
    }));
    const others = pulls.plans.filter(({ trigger }) => !plans.some(([name]) => name === trigger));

    let id = nextRun;
    const outcomes = ofTriggers.map(({ trigger, runs, ignored }) => ({ trigger, runs: runs.map(() => id++), ignored }));
    const { pullCursor } = pulls;
    if (hasTriggers) draft.add({ type: "consume", from, to, count, outcomes, previous, pullCursor, passed });
    else if (pullCursor) draft.add({ type: "consume-pulls", pullCursor });
    for (const { path, event, loaded } of [...ofTriggers, ...others].flatMap(({ runs }) => runs)) {
      const run = draft.state.nextRun;
      draft.add({ type: "start", run, workflow: path, event });
      this.#workflows.keep({ id: run, attempt: 1, workflow: path, event, pins: {} }, loaded);
    }
    if (hasTriggers && to.entry > this.#head.number) await this.#updateSchedules(draft);
  }

  /** Plans the events of pull requests, but stops at the first whose push comes at or after `end`. */
  async #planPullEvents(
    { state, now }: CiEntryDraft,
    end: Cursor,
  ): Promise<{ pullCursor?: Cursor; plans: PlannedFor[] }> {
    const plans: PlannedFor[] = [];
    let pullCursor: Cursor | undefined;
    for await (const event of pendingPullEvents(this.#ci, state.pullCursor)) {
      const { place, push, time } = event;
      if (push && end.entry <= this.#head.number && !isBefore(push.trigger, end)) break;
      pullCursor = { entry: place.entry, index: place.index + 1 };
      if (now - time > DAY) continue;
      const planner = new PullEventPlanner(this.#ci, this.#workflows, event);
      const planned = await this.#planOnce(`pull ${place.entry}.${place.index}`, () => planner.plan());
      plans.push({ ...planned, trigger: push && triggerName(push.trigger) });
    }
    return { pullCursor, plans };
  }

  async #planFrom(from: Cursor, now: number): Promise<TriggerBatch> {
    const last = Math.min(this.#head.number, from.entry + MOST_ENTRIES);
    const plans: [string, Planned][] = [];
    const passed: EntryMark[] = [];
    let [count, read] = [0, 0];
    for await (const entry of this.#pending.between(from.entry, last)) {
      const { number, mark, triggers, bulkTags } = entry;
      passed.push(mark);
      for (const trigger of triggers.slice(number === from.entry ? from.index : 0)) {
        if (read === MOST_TRIGGERS) return { to: { entry: trigger.entry, index: trigger.index }, count, plans, passed };
        count++;
        if (now - trigger.time > DAY) continue;
        const isBulkTag = bulkTags.has(trigger.ref) && trigger.after !== null;
        if (!isBulkTag) read++;
        const planned = isBulkTag
          ? nothingStarts(`over ${MOST_TAGS} tags were pushed at once`)
          : await this.#planOnce(trigger.name, () => this.#planPush(entry, trigger));
        plans.push([trigger.name, planned]);
      }
    }
    return { to: { entry: last + 1, index: 0 }, count, plans, passed };
  }

  async #planOnce(key: string, plan: () => Promise<Planned>): Promise<Planned> {
    try {
      const planned = this.#planned.get(key) ?? (await plan());
      this.#planned.set(key, planned);
      return planned;
    } catch (error) {
      if (isOutage(error)) throw error;
      return nothingStarts(`its commit cannot be read: ${messageOf(error)}`);
    }
  }

  async #planPush(entry: PendingEntry, trigger: Trigger): Promise<Planned> {
    const { name, ref, before, after, commit, forced, pusher, options, time } = trigger;
    if (commit === null || after === null) return nothingStarts("the ref was deleted");
    const baseRef = await findBaseRef(this.#pending, this.#head, entry, trigger);
    const moved = { trigger: name, time, before: before ?? undefined, after, forced, baseRef };
    const event: RunEvent = { name: "push", ...eventOn(this.#head.state, ref, commit), actor: pusher.name, ...moved };
    const objects = this.#workflows.commits;
    // The name is read beside the commits, so that `describe` adds no round trip.
    const [commits] = await Promise.all([objects.commits(event), this.#workflows.repositoryName()]);
    if (commits.length === 0) return nothingStarts("the tag does not lead to a commit");
    const seen = await this.#workflows.describe(event, commits);
    const details = { options, changedPaths: () => objects.changedPaths(event) };
    return plannedRuns(await planPush(objects.source(commit), seen, details), { event, seen, commits });
  }

  async #updateSchedules(draft: CiEntryDraft): Promise<void> {
    const { refs, defaultBranch } = this.#head.state;
    const tip = refs.get(defaultBranch ?? "")?.id;
    const crons = tip ? await this.#workflows.crons(tip) : [];
    const { schedules } = draft.state;
    const isKnown = (cron: WorkflowCron): boolean => schedules.some((known) => isSameCron(known, cron));
    if (crons.length !== schedules.length || !crons.every(isKnown)) draft.add({ type: "schedule", crons });
  }
}
