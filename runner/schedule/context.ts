import type { Alarms } from "./alarms.ts";
import type { SchedulerOptions } from "./contract.ts";
import type { HeartbeatMonitor } from "./heartbeat-monitor.ts";
import type { Hints } from "./hints.ts";
import type { RunnerLease } from "./lease.ts";
import type { Slots } from "./slots.ts";

/** The parts of a runner that all of its repos use. Each keeps its own state private. */
export interface SchedulerContext {
  options: SchedulerOptions;
  lease: RunnerLease;
  heartbeats: HeartbeatMonitor;
  slots: Slots;
  hints: Hints;
  alarms: Alarms;
  /** Called when a job has ended, so that its repo is processed and the result is appended. */
  onJobEnd(repo: string): void;
}
