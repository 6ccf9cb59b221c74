import * as v from "valibot";
import { mapConcurrently } from "../concurrently.ts";
import { listPages, readText, writeText } from "../store/operations.ts";
import type { ListedKey, Store } from "../store/store.ts";
import { isoTime } from "../time.ts";
import type { Storage } from "../trunk/index.ts";
import { parseJson } from "./json.ts";
import { idSchema, timeSchema } from "./run.ts";
import { DAY } from "./state.ts";

/** Under a storage's `trunks/`. */
export const RUNNERS = ".runners/";

/** How often a runner without a job rewrites its heartbeat. */
export const IDLE_BEAT_MS = 30_000;
/** A runner is shown as offline after this long. Leases do not use it, since they never compare two machines' clocks. */
const ONLINE_MS = 4 * IDLE_BEAT_MS;

const heartbeatSchema = v.object({
  id: idSchema,
  /** Goes up with each write. */
  beat: v.number(),
  time: timeSchema,
  name: v.string(),
  labels: v.array(v.string()),
  /** Null for every repo. */
  repos: v.nullable(v.array(v.string())),
  concurrency: v.number(),
  draining: v.boolean(),
  jobs: v.array(v.object({ repo: v.string(), run: v.number(), job: v.string() })),
  startedAt: timeSchema,
});
export type Heartbeat = v.InferOutput<typeof heartbeatSchema>;

export interface Runner {
  object: "runner";
  id: string;
  name: string;
  status: "idle" | "busy" | "draining" | "offline";
  labels: string[];
  /** Null for every repo. */
  repos: string[] | null;
  concurrency: number;
  jobs: { repo: string; run: string; job: string }[];
  started_at: string;
  seen_at: string;
}

export function writeHeartbeat(reposStore: Store, heartbeat: Heartbeat): Promise<void> {
  return writeText(reposStore, RUNNERS + heartbeat.id, JSON.stringify(heartbeat));
}

/** Undefined if it is missing or unreadable. */
export async function readHeartbeat(reposStore: Store, id: string): Promise<Heartbeat | undefined> {
  return parseJson(
    heartbeatSchema,
    await readText(reposStore, RUNNERS + id, { range: { start: 0, end: 1024 * 1024 } }),
  );
}

async function heartbeatKeys(reposStore: Store): Promise<ListedKey[]> {
  const found: ListedKey[] = [];
  for await (const { keys } of listPages(reposStore, RUNNERS, { folders: true })) {
    found.push(...keys.filter(({ key }) => v.is(idSchema, key.slice(RUNNERS.length))));
  }
  return found;
}

/** The runners of a storage, by name. One that died is listed as `offline` for a day. */
export async function listRunners({ reposStore, world }: Storage): Promise<Runner[]> {
  const keys = await heartbeatKeys(reposStore);
  const heartbeats = await mapConcurrently(keys, 16, ({ key }) => readHeartbeat(reposStore, key.slice(RUNNERS.length)));
  const runners = heartbeats.flatMap((heartbeat) => (heartbeat ? describe(heartbeat, world.now()) : []));
  return runners.sort((one, other) => one.name.localeCompare(other.name));
}

function describe(heartbeat: Heartbeat, now: number): Runner {
  const { id, name, labels, repos, concurrency, draining, jobs, startedAt, time } = heartbeat;
  const working = jobs.length > 0 ? "busy" : "idle";
  return {
    object: "runner",
    id,
    name,
    status: now - time > ONLINE_MS ? "offline" : draining ? "draining" : working,
    labels,
    repos,
    concurrency,
    jobs: jobs.map((job) => ({ ...job, run: String(job.run) })),
    started_at: isoTime(startedAt),
    seen_at: isoTime(time),
  };
}

/** Whether a runner has every label that a job wants. One of its own that ends in `*` stands for any ending. */
export function hasLabels(own: readonly string[], wanted: readonly string[]): boolean {
  return wanted.every((label) =>
    own.some((offer) => (offer.endsWith("*") ? label.startsWith(offer.slice(0, -1)) : offer === label)),
  );
}

/** Deletes the heartbeats that have been silent for a day, by the store's clock and their own. */
export async function removeDeadRunners({ reposStore, world }: Storage): Promise<void> {
  const keys = await heartbeatKeys(reposStore);
  // Our clock may be ahead. The newest heartbeat, usually our own, gives a time that the store's clock has reached.
  const newest = keys.reduce((time, { modified }) => Math.max(time, modified.getTime()), 0);
  const oldest = Math.min(world.now(), newest) - DAY;
  const stale = keys.filter(({ modified }) => modified.getTime() < oldest);
  for (const { key } of stale) {
    const heartbeat = await readHeartbeat(reposStore, key.slice(RUNNERS.length));
    if ((heartbeat?.time ?? 0) < oldest) await reposStore.delete(key);
  }
}
