import { backoffDelay } from "../../lib/backoff.ts";
import type { Ci } from "../../lib/ci/ci.ts";
import { hasCompleted } from "../../lib/ci/records.ts";
import type { Claim } from "../../lib/ci/run.ts";
import type { CiTransaction } from "../../lib/ci/transaction.ts";
import { readyJobs } from "../../lib/ci/waiting.ts";
import { allSettled } from "../../lib/concurrently.ts";
import { TrunksError } from "../../lib/errors.ts";
import type { Trunk } from "../../lib/trunk/trunk.ts";
import type { Alarms } from "./alarms.ts";
import { Desk, heldJobs, type Shared } from "./desk.ts";
import { isOutage, Warner } from "./faults.ts";
import type { Hints } from "./hints.ts";
import { nextAlarm } from "./ticks.ts";

/** A repo with active runs is looked at this often even without a hint. */
const BUSY_MS = 10_000;
/** The wait for an entry whose hint came first. */
const EARLY_MS = 250;
const BROKEN_MS = 300_000;

export interface Surroundings extends Shared {
  hints: Hints;
  alarms: Alarms;
}

/** A repo's name, as one runner follows it through outages, and through its being deleted and created again. */
export class Repo {
  readonly name: string;
  /** When the next visit is due, on the monotonic clock. */
  dueAt = Number.NEGATIVE_INFINITY;
  visitedAt = Number.NEGATIVE_INFINITY;
  isVisited = false;
  /** What the last visits failed with, in a row. */
  failure: { error: unknown; count: number } | undefined;
  readonly #around: Surroundings;
  readonly #warner: Warner;
  #trunk: Trunk | undefined;
  #desk: Desk | undefined;

  constructor(name: string, around: Surroundings) {
    this.name = name;
    this.#around = around;
    this.#warner = new Warner(around.options, name);
  }

  get ci(): Ci | undefined {
    return this.#desk?.ci;
  }

  /** We hold a claim here, or have yet to report on one. */
  get holdsJobs(): boolean {
    return (this.#desk?.attempts.size ?? 0) > 0;
  }

  /** A run has completed, and is yet to be archived. */
  get hasLooseEnds(): boolean {
    return this.ci !== undefined && !this.failure && hasCompleted(this.ci.state);
  }

  othersClaims(): Claim[] {
    const claims = this.ci && !this.failure ? heldJobs(this.ci.state).map(({ claim }) => claim) : [];
    return claims.filter(({ runner }) => runner !== this.#around.lease.runner);
  }

  wake(): void {
    this.dueAt = Number.NEGATIVE_INFINITY;
  }

  /** Does what is to be done here, and sets the time of the next visit. Never fails. */
  async visit(): Promise<void> {
    const { options, slots } = this.#around;
    this.isVisited = true;
    this.dueAt = Number.POSITIVE_INFINITY;
    let pause: number;
    try {
      pause = await this.#work();
      this.failure = undefined;
      this.#warner.clear();
    } catch (error) {
      this.failure = { error, count: (this.failure?.count ?? 0) + 1 };
      this.#warner.warn(error);
      pause = backoffDelay({ first: 250, max: isOutage(error) ? BUSY_MS / 2 : BROKEN_MS }, this.failure.count);
    }
    slots.offer(this.name, this.failure ? [] : (this.#desk?.offers() ?? []));
    this.visitedAt = options.storage.world.elapsed();
    this.dueAt = Math.min(this.dueAt, this.visitedAt + pause);
    this.isVisited = false;
  }

  /** Gives the time until the next visit. */
  async #work(): Promise<number> {
    const { options, hints, alarms, slots } = this.#around;
    const { storage } = options;
    // Only what these were left for is sure to be in what we read next.
    const answered = hints.of(this.name);
    const announced = hints.announced(this.name);
    const now = storage.world.now();
    const desk = await this.#open();
    const isEarly = desk !== undefined && announced > desk.ci.trunk.journal.head.number;
    const appended = (await desk?.work()) ?? [];
    const isBusy = desk !== undefined && (desk.ci.state.runs.length > 0 || desk.hasTriggers);
    const isUnhinted = isBusy && hints.of(this.name).length === 0;
    if (isUnhinted || (desk && concernsOthers(appended, desk.ci))) await storage.hint(this.name);
    await alarms.set(this.name, desk ? nextAlarm(desk.ci.state, now) : Number.POSITIVE_INFINITY, now);
    if (desk && (hasCompleted(desk.ci.state) || (desk.hasTriggers && !slots.isClosed))) return 0;
    if (isEarly) return EARLY_MS;
    if (isBusy) return BUSY_MS;
    await hints.remove(answered);
    return Number.POSITIVE_INFINITY;
  }

  /** Reads the journals. Gives nothing if there is no such repo. */
  async #open(): Promise<Desk | undefined> {
    const { storage, repos } = this.#around.options;
    this.#trunk ??= storage.trunk(this.name);
    const known = this.#desk;
    const [trunkRead, ciRead] = await Promise.allSettled([
      this.#trunk.refresh({ lookahead: 2 }),
      known && allSettled([known.ci.refresh({ lookahead: 2 }), known.ci.pulls.refresh()]),
    ]);
    if (trunkRead.status === "rejected") throw trunkRead.reason;
    const { status, id, primary } = trunkRead.value;
    const isMirror = status === "live" && (await this.#trunk.copy()) !== primary;
    if (known && status === "live" && !isMirror && id === known.ci.trunkId) {
      if (ciRead.status === "rejected") throw ciRead.reason;
      return known;
    }
    known?.close();
    this.#desk = undefined;
    if (isMirror) {
      throw new TrunksError("rejected", `${storage.label} holds a mirror of it. Runners work on the primary.`);
    }
    if (status !== "live") {
      if (repos) this.#warner.warn(`there is no such repo in ${storage.label} yet.`);
      return undefined;
    }
    this.#desk = new Desk(this.#trunk, this.#around);
    await allSettled([this.#desk.ci.refresh(), this.#desk.ci.pulls.refresh()]);
    return this.#desk;
  }
}

/** Whether an entry leaves jobs for other runners to claim, or to stop. */
function concernsOthers(appended: CiTransaction[], { state }: Ci): boolean {
  const types = new Set(appended.map(({ type }) => type));
  if (types.has("stop") || types.has("cancel") || types.has("lose")) return true;
  return (types.has("advance") || types.has("release")) && readyJobs(state).length > 0;
}
