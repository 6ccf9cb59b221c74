import type { JSX } from "preact";
import type { QueuedJob } from "../../../lib/ci/queue.ts";
import type { Runner } from "../../../lib/ci/runners.ts";
import { plural } from "../../../lib/text.ts";
import { useAnswer } from "./api.ts";
import { Icon, StateIcon } from "./icons.tsx";
import { useTitle } from "./navigation.ts";
import { Await, Empty } from "./parts.tsx";
import { runPath } from "./routes.ts";
import { When } from "./time.tsx";

export function FleetPage(): JSX.Element {
  const fleet = useAnswer("fleet", {}, { every: () => 5000 });
  useTitle("Runners");
  return (
    <div class="column">
      <div class="heading">
        <h1>Runners</h1>
      </div>
      <Await loaded={fleet}>
        {({ runners, queue }) => (
          <>
            <section class="card">
              <h2 class="bar">
                {plural(runners.filter(({ status }) => status !== "offline").length, "runner")} online
              </h2>
              <ul class="rows">
                {runners.map((runner) => (
                  <RunnerRow key={runner.id} runner={runner} />
                ))}
              </ul>
              {runners.length === 0 && (
                <Empty icon="runner" title="No runners">
                  Start one on any machine that can reach the storage: <code>trunks runner</code>
                </Empty>
              )}
            </section>
            <section class="card">
              <h2 class="bar">{plural(queue.length, "job")} in the queue</h2>
              <ul class="rows">
                {queue.map((job) => (
                  <QueueRow key={`${job.repo} ${job.run} ${job.job}`} job={job} />
                ))}
              </ul>
              {queue.length === 0 && <Empty icon="clock" title="Nothing is waiting" />}
            </section>
          </>
        )}
      </Await>
    </div>
  );
}

function RunnerRow({ runner }: { runner: Runner }): JSX.Element {
  const { name, labels, repos, jobs, concurrency, status, seen_at } = runner;
  return (
    <li>
      <Icon name="runner" />
      <div class="grow">
        <Titled title={name} labels={labels} />
        <p class="detail">
          {concurrency === 0 ? "Only plans runs" : `${jobs.length} of ${plural(concurrency, "job")}`} ·{" "}
          {repos?.join(", ") ?? "every repo"} · seen <When time={seen_at} />
        </p>
        {status !== "offline" &&
          jobs.map(({ repo, run, job }) => (
            <a key={`${repo} ${run} ${job}`} class="detail line" href={runPath({ repo, id: run }, job)}>
              <StateIcon of={{ status: "in_progress", conclusion: null }} />
              {repo}, run {run}: {job}
            </a>
          ))}
      </div>
      <span class={`presence ${status}`}>{status}</span>
    </li>
  );
}

function QueueRow({ job }: { job: QueuedJob }): JSX.Element {
  return (
    <li>
      <StateIcon of={{ status: "queued", conclusion: null }} />
      <div class="grow">
        <Titled title={job.name} labels={job.labels} href={runPath({ repo: job.repo, id: job.run }, job.job)} />
        <p class="detail">
          <b>{job.repo}</b> · {job.workflow} · {job.message}
        </p>
      </div>
      <span class="detail">
        <When time={job.queued_at} />
      </span>
    </li>
  );
}

function Titled({ title, labels, href }: { title: string; labels: string[]; href?: string }): JSX.Element {
  const Title = href ? "a" : "span";
  return (
    <p class="line wrap">
      <Title class="title clip" href={href}>
        {title}
      </Title>
      {labels.map((label) => (
        <span key={label} class="label">
          {label}
        </span>
      ))}
    </p>
  );
}
