import { backoffDelay } from "../../lib/backoff.ts";
import type { Ci } from "../../lib/ci/ci.ts";
import { needsArchiving } from "../../lib/ci/records.ts";
import type { JobClaim } from "../../lib/ci/run.ts";
import type { CiTransaction } from "../../lib/ci/transaction.ts";
import { claimedJobs, readyJobs } from "../../lib/ci/waiting.ts";
import { allSettled } from "../../lib/concurrently.ts";
import { TrunksError } from "../../lib/errors.ts";
import { TrunkRepo } from "../../lib/trunk/index.ts";
import type { SchedulerContext } from "./context.ts";
import { isOutage, Warner } from "./faults.ts";
import { RepoScheduler } from "./repo-scheduler.ts";
import { nextAlarm } from "./ticks.ts";

/** A repo with active runs is read this often, even without a hint. */
const BUSY_MS = 10_000;
/** How long to wait for an entry that a hint has announced, but that is not stored yet. */
const EARLY_MS = 250;
/** The longest backoff after a failure that is not an outage, such as a damaged journal. */
const BROKEN_MS = 300_000;

/** Times are on the monotonic clock. */
type PollState =
  | { name: "due" }
  /** If it is woken meanwhile, it is due again at once, since this pass may have missed the cause. */
  | { name: "processing"; wasWoken: boolean }
  | { name: "waiting"; until: number }
  /** There is nothing to do until it is woken. */
  | { name: "idle"; since: number };

/** Decides when one repo is read, and reads it. It outlasts outages, and the repo being deleted and created again. */
export class RepoPoller {
  readonly name: string;
  readonly #context: SchedulerContext;
  readonly #warner: Warner;
  #state: PollState = { name: "due" };
  #failure: { error: unknown; count: number } | undefined;
  #trunk: TrunkRepo | undefined;
  #scheduler: RepoScheduler | undefined;

  constructor(name: string, context: SchedulerContext) {
    this.name = name;
    this.#context = context;
    this.#warner = new Warner(context.options, name);
  }

  get ci(): Ci | undefined {
    return this.#scheduler?.ci;
  }

  /** The error of the last pass, if it failed, and how many passes in a row have. */
  get failure(): Readonly<{ error: unknown; count: number }> | undefined {
    return this.#failure;
  }

  get isProcessing(): boolean {
    return this.#state.name === "processing";
  }

  get idleSince(): number | undefined {
    return this.#state.name === "idle" ? this.#state.since : undefined;
  }

  /** A runner that takes no more jobs processes a repo only to finish what it has begun there. */
  get isDue(): boolean {
    const [state, { options, slots }] = [this.#state, this.#context];
    const isTime = state.name === "waiting" ? state.until <= options.storage.world.elapsed() : state.name === "due";
    return isTime && (!slots.isClosed || this.holdsJobs || this.#hasUnarchivedRuns);
  }

  get holdsJobs(): boolean {
    return this.#scheduler?.jobs.holdsJobs ?? false;
  }

  /** Whether the runner has something to append here before it exits. It waits out an outage, unless it is cancelled. */
  get delaysExit(): boolean {
    if (!this.holdsJobs) return this.isProcessing || this.#hasUnarchivedRuns;
    if (!this.#failure || this.isProcessing || this.#state.name === "due") return true;
    return isOutage(this.#failure.error) && !this.#context.options.cancel?.aborted;
  }

  get #hasUnarchivedRuns(): boolean {
    return this.ci !== undefined && !this.#failure && needsArchiving(this.ci.state);
  }

  claimsOfOtherRunners(): JobClaim[] {
    const claims = this.ci && !this.#failure ? claimedJobs(this.ci.state).map(({ claim }) => claim) : [];
    return claims.filter(({ runner }) => runner !== this.#context.lease.runner);
  }

  wake(): void {
    if (this.#state.name === "processing") this.#state.wasWoken = true;
    else this.#state = { name: "due" };
  }

  /** Makes one pass over the repo, and decides when the next is due. Never throws. */
  async process(): Promise<void> {
    const { options, slots } = this.#context;
    const pass: PollState = { name: "processing", wasWoken: false };
    this.#state = pass;
    let delay: number | "idle";
    try {
      delay = await this.#readAndAppend();
      this.#failure = undefined;
      this.#warner.clear();
    } catch (error) {
      this.#failure = { error, count: (this.#failure?.count ?? 0) + 1 };
      this.#warner.warn(error);
      delay = backoffDelay({ first: 250, max: isOutage(error) ? BUSY_MS / 2 : BROKEN_MS }, this.#failure.count);
    }
    const scheduler = this.#failure ? undefined : this.#scheduler;
    slots.offer(this.name, scheduler?.jobs.claimable(scheduler.ci.state) ?? []);
    const now = options.storage.world.elapsed();
    if (pass.wasWoken) this.#state = { name: "due" };
    else this.#state = delay === "idle" ? { name: "idle", since: now } : { name: "waiting", until: now + delay };
  }

  /** Returns the milliseconds until the next pass. */
  async #readAndAppend(): Promise<number | "idle"> {
    const { options, hints, alarms, slots } = this.#context;
    const { storage } = options;
    // List the hints before reading the journal. A hint that arrives later may be for an entry that this read misses,
    // so only these may be deleted afterwards.
    const handledHints = hints.of(this.name);
    const announced = hints.announced(this.name);
    const now = storage.world.now();
    const repo = await this.#open();
    const isEarly = repo !== undefined && announced > repo.ci.trunk.journal.head.number;
    const appended = (await repo?.appendDueWork()) ?? [];

    const isBusy = repo !== undefined && (repo.ci.state.runs.length > 0 || repo.hasTriggers);
    const lacksHint = isBusy && hints.of(this.name).length === 0;
    if (lacksHint || (repo && concernsOthers(appended, repo.ci))) await storage.hint(this.name);
    await alarms.set(this.name, repo && nextAlarm(repo.ci.state, now), now);

    if (repo && (needsArchiving(repo.ci.state) || (repo.hasTriggers && !slots.isClosed))) return 0;
    if (isEarly) return EARLY_MS;
    if (isBusy) return BUSY_MS;
    await hints.remove(handledHints);
    return "idle";
  }

  /** Reads the journals. Returns undefined if there is no such repo. */
  async #open(): Promise<RepoScheduler | undefined> {
    const { storage, repos } = this.#context.options;
    this.#trunk ??= new TrunkRepo(storage, this.name);
    const known = this.#scheduler;
    const [trunkRead, ciRead] = await Promise.allSettled([
      this.#trunk.refresh({ lookahead: 2 }),
      known && allSettled([known.ci.refresh({ lookahead: 2 }), known.ci.pulls.refresh()]),
    ]);
    if (trunkRead.status === "rejected") throw trunkRead.reason;
    const { status, id, primary } = trunkRead.value;
    const isMirror = status === "live" && (await this.#trunk.copyId()) !== primary;
    if (known && status === "live" && !isMirror && id === known.ci.trunkId) {
      if (ciRead.status === "rejected") throw ciRead.reason;
      return known;
    }
    known?.jobs.dropAll();
    this.#scheduler = undefined;
    if (isMirror) {
      throw new TrunksError("rejected", `${storage.label} holds a mirror of it. Runners work on the primary.`);
    }
    if (status !== "live") {
      if (repos) this.#warner.warn(`there is no such repo in ${storage.label} yet.`);
      return undefined;
    }
    this.#scheduler = new RepoScheduler(this.#trunk, this.#context);
    await allSettled([this.#scheduler.ci.refresh(), this.#scheduler.ci.pulls.refresh()]);
    return this.#scheduler;
  }
}

/** Whether an entry leaves jobs for other runners to claim, or to stop. */
function concernsOthers(appended: CiTransaction[], { state }: Ci): boolean {
  const types = new Set(appended.map(({ type }) => type));
  if (types.has("stop") || types.has("cancel") || types.has("lose")) return true;
  return (types.has("advance") || types.has("release")) && readyJobs(state).length > 0;
}
