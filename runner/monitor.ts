import { Hono } from "hono";
import { hasLabels } from "../lib/ci/runners.ts";
import { readyJobs } from "../lib/ci/waiting.ts";
import { type Listener, listen } from "../lib/http-server.ts";
import { runnerLabels, splitLabels } from "./defaults.ts";
import type { RunnerEvent } from "./schedule/contract.ts";
import { heldJobs } from "./schedule/desk.ts";
import type { Scheduler } from "./schedule/scheduler.ts";

/** In seconds. */
const PICKUP_BOUNDS = [0.25, 0.5, 1, 2, 5, 15, 60, 300, 1800, 7200];
const JOB_BOUNDS = [1, 5, 15, 30, 60, 120, 300, 600, 1800, 3600, 21600];

type Sample = [suffix: string, value: number];

class Histogram {
  readonly #buckets: { bound: number; count: number }[];
  #sum = 0;
  #count = 0;

  constructor(bounds: number[]) {
    this.#buckets = bounds.map((bound) => ({ bound, count: 0 }));
  }

  add(value: number): void {
    for (const bucket of this.#buckets) if (value <= bucket.bound) bucket.count++;
    this.#sum += value;
    this.#count++;
  }

  samples(): Sample[] {
    const buckets = this.#buckets.map(({ bound, count }): Sample => [`_bucket{le="${bound}"}`, count]);
    return [...buckets, ['_bucket{le="+Inf"}', this.#count], ["_sum", this.#sum], ["_count", this.#count]];
  }
}

/** What a runner tells Prometheus, a liveness probe and an autoscaler. It holds counts and labels, and no names. */
export class Monitor {
  readonly #pickup = new Histogram(PICKUP_BOUNDS);
  readonly #duration = new Histogram(JOB_BOUNDS);
  readonly #conclusions = new Map(["success", "failure", "cancelled", "timed_out"].map((name) => [name, 0]));
  #lost = 0;

  count(event: RunnerEvent): void {
    if (event.type === "job_started") this.#pickup.add(event.pickup_seconds);
    if (event.type === "job_lost") this.#lost++;
    if (event.type !== "job_completed") return;
    this.#duration.add(event.seconds);
    increment(this.#conclusions, event.conclusion);
  }

  serve(scheduler: Scheduler, { host, port }: { host: string; port: number }): Promise<Listener> {
    const app = new Hono();
    // An outage is no reason to be restarted, so it does not change the status code.
    app.get("/healthz", (context) => {
      const { turning, reachesStorage, jobs } = scheduler.health;
      const storage = reachesStorage ? "reachable" : "unreachable";
      return context.json({ status: turning ? "ok" : "stalled", storage, jobs }, turning ? 200 : 503);
    });
    app.get("/metrics", (context) =>
      context.body(this.#metrics(scheduler), 200, { "Content-Type": "text/plain; version=0.0.4; charset=utf-8" }),
    );
    app.get("/queue", (context) => context.json(queueFor(scheduler, context.req.query("labels"))));
    return listen(app, host, port);
  }

  #metrics({ states, health }: Scheduler): string {
    const depths = new Map<string, number>();
    for (const { job } of states.flatMap(readyJobs)) increment(depths, job.labels.toSorted().join(","));
    return [
      metric("queue_depth", "gauge", "Jobs that wait only for a runner.", labelled("labels", depths)),
      metric("jobs_running", "gauge", "Jobs under way on this runner.", [["", health.jobs]]),
      metric("storage_up", "gauge", "Whether the last poll reached the storage.", [
        ["", Number(health.reachesStorage)],
      ]),
      metric(
        "job_pickup_seconds",
        "histogram",
        "From the push, or from being queued, to the claim.",
        this.#pickup.samples(),
      ),
      metric("job_duration_seconds", "histogram", "From the claim to the result.", this.#duration.samples()),
      metric("jobs_completed_total", "counter", "Accepted results.", labelled("conclusion", this.#conclusions)),
      metric("jobs_lost_total", "counter", "Claims that this runner found lapsed.", [["", this.#lost]]),
    ].join("");
  }
}

/** The jobs that a runner started with `--labels` could take. */
function queueFor({ states }: Scheduler, given: string | undefined): Record<"queued" | "running" | "total", number> {
  const labels = given === undefined ? ["*"] : runnerLabels(splitLabels(given));
  const count = (found: { job: { labels: string[] } }[]): number =>
    found.filter(({ job }) => hasLabels(labels, job.labels)).length;
  const [queued, running] = [count(states.flatMap(readyJobs)), count(states.flatMap(heldJobs))];
  return { queued, running, total: queued + running };
}

function increment(counts: Map<string, number>, key: string): void {
  counts.set(key, (counts.get(key) ?? 0) + 1);
}

function labelled(name: string, counts: Map<string, number>): Sample[] {
  const escaped = (value: string): string => value.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n");
  return [...counts].map(([value, count]) => [`{${name}="${escaped(value)}"}`, count]);
}

function metric(shortName: string, type: string, help: string, samples: Sample[]): string {
  const name = `trunks_${shortName}`;
  const lines = samples.map(([suffix, value]) => `${name}${suffix} ${value}\n`);
  return `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n${lines.join("")}`;
}
