import { type Context, Hono } from "hono";
import * as v from "valibot";
import { artifactView, listArtifacts } from "../../lib/ci/blobs/artifacts.ts";
import { cancelRun } from "../../lib/ci/cancel.ts";
import type { Ci } from "../../lib/ci/ci.ts";
import { listRuns } from "../../lib/ci/list.ts";
import { readReport } from "../../lib/ci/logs/format.ts";
import { type JobLines, readLog, readSummaries, streamLogs } from "../../lib/ci/logs/read.ts";
import { listQueue } from "../../lib/ci/queue.ts";
import { findRun, loadRun } from "../../lib/ci/records.ts";
import { rerun } from "../../lib/ci/rerun.ts";
import { listRunners } from "../../lib/ci/runners.ts";
import { getRun } from "../../lib/ci/show.ts";
import { TrunksError } from "../../lib/errors.ts";
import { digitsSchema, parseRequestPart, requestJson, sendStream } from "../../lib/http-server.ts";
import type { ByteStream } from "../../lib/store/store.ts";
import { isoTime } from "../../lib/time.ts";
import { type Storage, yieldsTrigger } from "../../lib/trunk/index.ts";
import { artifactDownload, sendDownload } from "../../runner/download.ts";
import { checkedDispatch } from "../../runner/schedule/dispatch.ts";
import type { Answers } from "./answers.ts";
import type { DashboardEnv } from "./guard.ts";
import { DashboardRepos } from "./repos.ts";
import { outlineOf, workflowsOn } from "./workflows.ts";

const PAGE = 25;

const text = v.optional(v.string());
const count = v.optional(digitsSchema);

/** The query parameters of all routes. Each route uses those that it knows. */
const querySchema = v.object({
  repo: v.optional(v.string(), ""),
  id: v.optional(v.pipe(v.string(), v.regex(/^\d{1,15}$/, "a run's id is a number")), "0"),
  attempt: count,
  job: v.optional(v.string(), ""),
  jobAttempt: count,
  artifact: count,
  offset: count,
  search: v.optional(v.string(), ""),
  workflow: text,
  ref: text,
  status: text,
  event: text,
  sha: text,
});

type Query = v.InferOutput<typeof querySchema>;
type GetHandlers = { [Name in keyof Answers]: (query: Query) => Promise<Answers[Name]> };

const changeSchema = v.object({ force: v.optional(v.boolean()), failed: v.optional(v.boolean()) });
const dispatchSchema = v.object({ workflow: v.string(), ref: text, inputs: v.record(v.string(), v.string()) });

export function apiRoutes(storage: Storage, actor: string): Hono<DashboardEnv> {
  const repos = new DashboardRepos(storage);
  const app = new Hono<DashboardEnv>();
  const open = async (c: Context<DashboardEnv>): Promise<Query & { ci: Ci }> => {
    const query = parseRequestPart(querySchema, c.req.query());
    return { ...query, ci: await repos.ci(query.repo, { fresh: true }) };
  };

  for (const [name, answer] of Object.entries(getHandlers(storage, repos))) {
    app.get(`/${name}`, async (c) => c.json(await answer(parseRequestPart(querySchema, c.req.query()))));
  }
  return app
    .get("/artifact", async (c) => {
      const { ci, id, artifact: wanted } = await open(c);
      const artifact = (await listArtifacts(ci.store, id, ci.world.now())).find((found) => found.id === wanted);
      if (!artifact) throw new TrunksError("not_found", `run ${id} has no such artifact. It may have expired.`);
      // A job chose the content type. Ignore it, so that a job's script can never run on the dashboard's origin.
      return sendDownload(c.env, { ...artifactDownload(ci.store, artifact), type: "application/octet-stream" });
    })
    .get("/raw-log", async (c) => {
      const { ci, id, job, attempt } = await open(c);
      const headers = { "content-type": "text/plain; charset=utf-8" };
      return sendStream(c.env.outgoing, 200, headers, asText(streamLogs(ci, id, { job, attempt })));
    })
    .post("/cancel", async (c) => {
      const [{ ci, id }, { force }] = await Promise.all([open(c), requestJson(c.env.incoming, changeSchema)]);
      return c.json(await cancelRun(ci, id, { actor, force }));
    })
    .post("/rerun", async (c) => {
      const [{ ci, id }, { failed }] = await Promise.all([open(c), requestJson(c.env.incoming, changeSchema)]);
      return c.json(await rerun(ci, id, { actor, failed }));
    })
    .post("/dispatch", async (c) => {
      const [{ ci }, form] = await Promise.all([open(c), requestJson(c.env.incoming, dispatchSchema)]);
      return c.json(await checkedDispatch(ci, { ...form, actor }));
    })
    .all("*", (c) => {
      throw new TrunksError("not_found", `the dashboard does not serve ${c.req.method} ${c.req.path}.`);
    });
}

function getHandlers(storage: Storage, repos: DashboardRepos): GetHandlers {
  return {
    storage: async () => ({ label: storage.profile.name || storage.root.url }),
    repos: ({ search, offset }) => repos.list(search, { offset, limit: PAGE }),
    async fleet() {
      const [runners, queue] = await Promise.all([listRunners(storage), listQueue(storage)]);
      return { runners, queue };
    },
    async refs({ repo }) {
      const { defaultBranch = null, refs } = (await repos.ci(repo, { fresh: true })).trunk.state;
      return { defaultBranch, refs: [...refs.keys()].filter((ref) => yieldsTrigger({ ref })).sort() };
    },
    workflows: async ({ repo, ref }) => workflowsOn((await repos.ci(repo, { fresh: true })).trunk, ref),
    runs: async ({ repo, ...filter }) => listRuns(await repos.ci(repo), { ...filter, limit: PAGE }),
    async run({ repo, id, attempt }) {
      const ci = await repos.ci(repo);
      const run = await getRun(ci, id, { attempt });
      return { ...run, attempts: attempt === undefined ? run.attempt : (await findRun(ci, ci.state, id)).run.attempt };
    },
    outline: async ({ repo, id }) => outlineOf(await repos.ci(repo, { fresh: true }), id),
    summaries: async ({ repo, id, attempt }) => readSummaries(await repos.ci(repo), id, { attempt }),
    async artifacts({ repo, id }) {
      return (await listArtifacts((await repos.ci(repo)).store, id, storage.world.now())).map(artifactView);
    },
    log: async ({ repo, id, ...place }) => readLog(await repos.ci(repo), id, place),
    async steps({ repo, id, attempt, job, jobAttempt = 1 }) {
      const ci = await repos.ci(repo);
      const run = await loadRun(ci, id, attempt);
      const claim = run.jobs.find(({ key }) => key === job)?.claims[jobAttempt - 1];
      const { steps } = await readReport(ci.store, run.id, claim);
      if (!claim || claim.endedAt === null) return steps;
      const cutShort = { status: "completed", conclusion: "cancelled", completed_at: isoTime(claim.endedAt) } as const;
      return steps.map((step) => (step.status === "completed" ? step : { ...step, ...cutShort }));
    },
  };
}

async function* asText(parts: AsyncIterable<JobLines>): ByteStream {
  for await (const { lines } of parts) {
    yield Buffer.from(lines.map(({ time, text }) => `${isoTime(time)} ${text}\n`).join(""));
  }
}
