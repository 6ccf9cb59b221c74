import type { JSX } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import { type Mutation, post, useAnswer, useMutation } from "./api.ts";
import { Icon, StateIcon } from "./icons.tsx";
import { JobPanel } from "./log/panel.tsx";
import { navigate, useTitle } from "./navigation.ts";
import { Await, ariaCurrent, Empty, ErrorBanner, type RunProps } from "./parts.tsx";
import { type RunAddress, repoPath, runPath } from "./routes.ts";
import { RunSummary } from "./run-summary.tsx";

export function RunPage({ place, job }: { place: RunAddress; job?: string }): JSX.Element {
  const run = useAnswer("run", { ...place }, { every: ({ status }) => (status === "completed" ? 15_000 : 1000) });
  const change = useMutation();
  useTitle(`${run.answer?.title ?? `Run ${place.id}`} · ${place.repo}`);
  return (
    <div class={job ? "run filling" : "run"}>
      <Await loaded={run}>
        {(run) => (
          <>
            <RunHeading run={run} place={place} change={change} />
            <ErrorBanner text={change.problem} />
            <div class="split">
              <JobLinks run={run} place={place} chosen={job} />
              {job ? <ChosenJob run={run} place={place} id={job} /> : <RunSummary run={run} place={place} />}
            </div>
          </>
        )}
      </Await>
    </div>
  );
}

function RunHeading({ run, place, change }: RunProps & { change: Mutation }): JSX.Element {
  const { repo, id } = place;
  return (
    <div class="heading">
      <div class="grow">
        <a class="muted" href={repoPath(repo, { workflow: run.workflow_path })}>
          ← <bdi>{run.workflow}</bdi>
        </a>
        <h1 class="line">
          <StateIcon of={run} />
          <bdi class="clip" title={run.title}>
            {run.title || run.workflow}
          </bdi>
          <span class="number">Run {run.id}</span>
        </h1>
      </div>
      {run.attempts > 1 && (
        <select
          aria-label="Attempt"
          value={run.attempt}
          onChange={({ currentTarget: { value } }) =>
            navigate(runPath({ repo, id, attempt: Number(value) === run.attempts ? undefined : Number(value) }))
          }
        >
          {Array.from({ length: run.attempts }, (_, back) => run.attempts - back).map((attempt) => (
            <option key={attempt} value={attempt}>
              Attempt {attempt}
            </option>
          ))}
        </select>
      )}
      {run.attempt === run.attempts && <RunButtons run={run} place={place} change={change} />}
    </div>
  );
}

function RunButtons({ run, place: { repo, id }, change }: RunProps & { change: Mutation }): JSX.Element {
  const ask = (name: string, options: object): JSX.ButtonHTMLAttributes => ({
    "aria-busy": change.busy,
    onClick: () =>
      change.attempt(async () => {
        await post(name, { repo, id }, options);
        if (name === "rerun") navigate(runPath({ repo, id }));
      }),
  });
  if (run.status !== "completed") {
    // A run under way has a message only once it has been cancelled.
    const force = run.status === "in_progress" && run.message !== null;
    return (
      <button type="button" class="button danger" {...ask("cancel", { force })}>
        {force ? "Force cancel" : "Cancel run"}
      </button>
    );
  }
  return (
    <>
      {run.conclusion !== "success" && run.conclusion !== "skipped" && (
        <button type="button" class="button" {...ask("rerun", { failed: true })}>
          <Icon name="rerun" />
          Re-run failed jobs
        </button>
      )}
      <button type="button" class="button" {...ask("rerun", {})}>
        <Icon name="rerun" />
        Re-run all jobs
      </button>
    </>
  );
}

function JobLinks({ run, place, chosen }: RunProps & { chosen?: string }): JSX.Element {
  const list = useRef<HTMLElement>(null);
  useLayoutEffect(() => list.current?.querySelector("[aria-current]")?.scrollIntoView({ block: "nearest" }), [chosen]);
  return (
    <nav ref={list} class="side" aria-label="Jobs">
      <a href={runPath(place)} aria-current={ariaCurrent(!chosen)}>
        <Icon name="home" />
        Summary
      </a>
      {run.jobs.length > 0 && <h2>Jobs</h2>}
      {run.jobs.map((job) => (
        <a key={job.id} href={runPath(place, job.id)} aria-current={ariaCurrent(job.id === chosen)} title={job.name}>
          <StateIcon of={job} />
          <bdi class="clip">{job.name}</bdi>
        </a>
      ))}
    </nav>
  );
}

function ChosenJob({ run, place, id }: RunProps & { id: string }): JSX.Element {
  const job = run.jobs.find((job) => job.id === id);
  if (!job) return <Empty icon="clock" title={`This attempt has no job "${id}"${run.completed_at ? "" : " yet"}`} />;
  return <JobPanel key={`${run.attempt} ${id}`} place={{ ...place, attempt: run.attempt }} job={job} />;
}
