import { eventOn } from "../../lib/ci/dispatch.ts";
import { MOST_TAGS } from "../../lib/ci/push-rules.ts";
import type { RunEvent } from "../../lib/ci/run.ts";
import { type Cron, type Cursor, DAY, isSameCron } from "../../lib/ci/state.ts";
import type { TriggerOutcome } from "../../lib/ci/transaction.ts";
import { isBefore } from "../../lib/ci/triggers.ts";
import { messageOf } from "../../lib/errors.ts";
import { TAGS } from "../../lib/git/ref-name.ts";
import type { Entry } from "../../lib/journal/entry.ts";
import type { Head } from "../../lib/journal/machine.ts";
import type { TrunkState } from "../../lib/trunk/state.ts";
import type { Transaction } from "../../lib/trunk/transaction.ts";
import { type Trigger, triggersOf } from "../../lib/trunk/triggers.ts";
import type { Trunk } from "../../lib/trunk/trunk.ts";
import { planPush } from "../workflow/plan.ts";
import type { Draft } from "./draft.ts";
import { isOutage } from "./faults.ts";
import type { Loaded, Workflows } from "./workflows.ts";

/** One entry plans at most this many triggers, and passes at most this many of the trunk's entries. */
const MOST_TRIGGERS = 16;
const MOST_ENTRIES = 1024;

interface Planned {
  runs: { path: string; event: RunEvent; loaded: Loaded }[];
  ignored: TriggerOutcome["ignored"];
}

/** Turns a trunk's triggers into runs. One lasts for a visit, so that a lost race plans nothing twice. */
export class Consumer {
  readonly #trunk: Trunk;
  readonly #head: Head<TrunkState>;
  readonly #workflows: Workflows;
  readonly #planned = new Map<string, Planned>();

  constructor(trunk: Trunk, workflows: Workflows) {
    this.#trunk = trunk;
    this.#head = trunk.journal.head;
    this.#workflows = workflows;
  }

  /** Moves the cursor on, though maybe not to the end. */
  async consume(draft: Draft): Promise<void> {
    const { cursor: from, lastOutcomes: previous, nextRun } = draft.state;
    if (from.entry > this.#head.number) return;
    const { to, count, plans } = await this.#planFrom(from, draft.now);
    let id = nextRun;
    const outcomes = plans.map(([trigger, { runs, ignored }]) => ({ trigger, runs: runs.map(() => id++), ignored }));
    draft.add({ type: "consume", from, to, count, outcomes, previous });
    for (const { path, event, loaded } of plans.flatMap(([, { runs }]) => runs)) {
      const run = draft.state.nextRun;
      draft.add({ type: "start", run, workflow: path, event });
      this.#workflows.keep({ id: run, attempt: 1, workflow: path, event, pins: {} }, loaded);
    }
    if (to.entry > this.#head.number) await this.#updateSchedules(draft);
  }

  async #planFrom(from: Cursor, now: number): Promise<{ to: Cursor; count: number; plans: [string, Planned][] }> {
    const last = Math.min(this.#head.number, from.entry + MOST_ENTRIES);
    const plans: [string, Planned][] = [];
    let [count, read] = [0, 0];
    for await (const entry of this.#trunk.journal.entries(from.entry, last)) {
      const crowded = crowdedTags(entry);
      for (const trigger of triggersOf(entry).filter((candidate) => !isBefore(candidate, from))) {
        if (read === MOST_TRIGGERS) return { to: { entry: trigger.entry, index: trigger.index }, count, plans };
        count++;
        if (now - trigger.time > DAY) continue;
        const isCrowded = crowded.has(trigger.ref) && trigger.after !== null;
        if (!isCrowded) read++;
        const planned = isCrowded ? nothing(`over ${MOST_TAGS} tags were pushed at once`) : await this.#plan(trigger);
        plans.push([trigger.name, planned]);
      }
    }
    return { to: { entry: last + 1, index: 0 }, count, plans };
  }

  async #plan(trigger: Trigger): Promise<Planned> {
    try {
      const planned = this.#planned.get(trigger.name) ?? (await this.#read(trigger));
      this.#planned.set(trigger.name, planned);
      return planned;
    } catch (error) {
      if (isOutage(error)) throw error;
      return nothing(`its commit cannot be read: ${messageOf(error)}`);
    }
  }

  async #read({ name, ref, before, after, commit, forced, pusher, options, time }: Trigger): Promise<Planned> {
    if (commit === null || after === null) return nothing("the ref was deleted");
    const moved = { trigger: name, time, before: before ?? undefined, after, forced };
    const event: RunEvent = { name: "push", ...eventOn(this.#head.state, ref, commit), actor: pusher.name, ...moved };
    const objects = this.#workflows.commits;
    const commits = await objects.commits(event);
    if (commits.length === 0) return nothing("the tag does not lead to a commit");
    const seen = this.#workflows.describe(event, commits);
    const details = { options, changedPaths: () => objects.changedPaths(event) };
    const { start, invalid, ignored } = await planPush(objects.source(commit), seen, details);
    return {
      runs: [
        ...start.map((workflow) => ({ path: workflow.path, event, loaded: { commits, workflow, event: seen } })),
        ...invalid.map(({ path, name, message }) => ({ path, event, loaded: { commits, name, fault: message } })),
      ],
      ignored: ignored.map(({ path, reason }) => ({ workflow: path, reason })),
    };
  }

  async #updateSchedules(draft: Draft): Promise<void> {
    const { refs, defaultBranch } = this.#head.state;
    const tip = refs.get(defaultBranch ?? "")?.id;
    const crons = tip ? await this.#workflows.crons(tip) : [];
    const { schedules } = draft.state;
    const isKnown = (cron: Cron): boolean => schedules.some((known) => isSameCron(known, cron));
    if (crons.length !== schedules.length || !crons.every(isKnown)) draft.add({ type: "schedule", crons });
  }
}

function nothing(reason: string): Planned {
  return { runs: [], ignored: [{ reason }] };
}

/** The tags that came with too many others in one push. */
function crowdedTags({ transactions }: Entry<Transaction>): Set<string> {
  const tagsOf = (transaction: Transaction): string[] =>
    transaction.type === "push" ? transaction.updates.flatMap(({ ref }) => (ref.startsWith(TAGS) ? ref : [])) : [];
  return new Set(transactions.map(tagsOf).flatMap((tags) => (tags.length > MOST_TAGS ? tags : [])));
}
