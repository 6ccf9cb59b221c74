import { Hono } from "hono";
import { Counter, Gauge, Histogram, Registry } from "prom-client";
import { hasLabels } from "../lib/ci/runners.ts";
import { claimedJobs, readyJobs } from "../lib/ci/waiting.ts";
import { type HttpListener, listenHttp } from "../lib/http-listener.ts";
import { requestListenerOf } from "../lib/http-server.ts";
import { runnerLabels, splitLabels } from "./defaults.ts";
import type { RunnerEvent } from "./schedule/contract.ts";
import type { Scheduler } from "./schedule/scheduler.ts";

type MetricOptions = { name: string; help: string; labelNames: string[]; registers: Registry[] };

/** Serves a runner's state to Prometheus, a liveness probe and an autoscaler. It shows no names of repos or jobs. */
export class Monitor {
  readonly #registry = new Registry();
  readonly #queueDepth = new Gauge(this.#metric("queue_depth", "Jobs that wait only for a runner.", "labels"));
  readonly #running = new Gauge(this.#metric("jobs_running", "Jobs under way on this runner."));
  readonly #storageUp = new Gauge(this.#metric("storage_up", "Whether the last poll reached the storage."));
  readonly #pickup = new Histogram({
    ...this.#metric("job_pickup_seconds", "From the push, or from being queued, to the claim."),
    buckets: [0.25, 0.5, 1, 2, 5, 15, 60, 300, 1800, 7200],
  });
  readonly #duration = new Histogram({
    ...this.#metric("job_duration_seconds", "From the claim to the result."),
    buckets: [1, 5, 15, 30, 60, 120, 300, 600, 1800, 3600, 21600],
  });
  readonly #completed = new Counter(this.#metric("jobs_completed_total", "Accepted results.", "conclusion"));
  readonly #lost = new Counter(this.#metric("jobs_lost_total", "Claims that this runner found lapsed."));

  constructor() {
    for (const conclusion of ["success", "failure", "cancelled", "timed_out"]) this.#completed.inc({ conclusion }, 0);
  }

  count(event: RunnerEvent): void {
    if (event.type === "job_started") this.#pickup.observe(event.pickup_seconds);
    if (event.type === "job_lost") this.#lost.inc();
    if (event.type !== "job_completed") return;
    this.#duration.observe(event.seconds);
    this.#completed.inc({ conclusion: event.conclusion });
  }

  serve(scheduler: Scheduler, { host, port }: { host: string; port: number }): Promise<HttpListener> {
    const app = new Hono();
    // An outage is no reason to be restarted, so it does not change the status code.
    app.get("/healthz", (context) => {
      const { turning, reachesStorage, jobs } = scheduler.health;
      const storage = reachesStorage ? "reachable" : "unreachable";
      return context.json({ status: turning ? "ok" : "stalled", storage, jobs }, turning ? 200 : 503);
    });
    app.get("/metrics", async (context) =>
      context.body(await this.#scrape(scheduler), 200, { "Content-Type": this.#registry.contentType }),
    );
    app.get("/queue", (context) => context.json(queueFor(scheduler, context.req.query("labels"))));
    return listenHttp(requestListenerOf(app), host, port);
  }

  #scrape({ states, health }: Scheduler): Promise<string> {
    this.#queueDepth.reset();
    for (const { job } of states.flatMap(readyJobs)) this.#queueDepth.inc({ labels: job.labels.toSorted().join(",") });
    this.#running.set(health.jobs);
    this.#storageUp.set(Number(health.reachesStorage));
    return this.#registry.metrics();
  }

  #metric(name: string, help: string, ...labelNames: string[]): MetricOptions {
    return { name: `trunks_${name}`, help, labelNames, registers: [this.#registry] };
  }
}

/** The jobs that a runner started with `--labels` could take. */
function queueFor({ states }: Scheduler, given: string | undefined): Record<"queued" | "running" | "total", number> {
  const labels = given === undefined ? ["*"] : runnerLabels(splitLabels(given));
  const count = (found: { job: { labels: string[] } }[]): number =>
    found.filter(({ job }) => hasLabels(labels, job.labels)).length;
  const [queued, running] = [count(states.flatMap(readyJobs)), count(states.flatMap(claimedJobs))];
  return { queued, running, total: queued + running };
}
