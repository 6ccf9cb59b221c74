import type { JSX } from "preact";
import type { ArtifactView } from "../../../lib/ci/blobs/artifacts.ts";
import type { Summary } from "../../../lib/ci/logs/read.ts";
import { formatBytes, plural } from "../../../lib/text.ts";
import { apiUrl, useAnswer } from "./api.ts";
import { Graph } from "./graph.tsx";
import { displayStateOf, Icon, STATES } from "./icons.tsx";
import { Markdown } from "./markdown.tsx";
import { CommitLink, ErrorBanner, EVENTS, RefLink, type RunProps } from "./parts.tsx";
import { lineAnchor, runPath } from "./routes.ts";
import { Duration, When } from "./time.tsx";

export function RunSummary({ run, place }: RunProps): JSX.Element {
  const { repo, id } = place;
  const version = `${run.attempt} ${run.jobs.filter(({ conclusion }) => conclusion).length}`;
  const outline = useAnswer("outline", { repo, id }, { version: run.number }).answer ?? [];
  const summaries = useAnswer("summaries", { ...place }, { version });
  const stored = useAnswer("artifacts", { repo, id }, { version });
  const artifacts = stored.answer?.filter(({ attempt }) => attempt <= run.attempt) ?? [];
  return (
    <div class="content">
      <Facts run={run} artifacts={artifacts.length} />
      {run.message && (
        <p class="banner">
          <Icon name="notice" />
          {run.message}
        </p>
      )}
      <ErrorBanner text={summaries.problem ?? stored.problem} />
      <Graph run={run} place={place} outline={outline} />
      <Annotations run={run} place={place} />
      {artifacts.length > 0 && <Artifacts run={run} place={place} artifacts={artifacts} />}
      <Summaries run={run} summaries={summaries.answer ?? []} />
    </div>
  );
}

function Facts({ run, artifacts }: Pick<RunProps, "run"> & { artifacts: number }): JSX.Element {
  return (
    <dl class="card facts">
      <div>
        <dt>
          {EVENTS[run.event].verb} <When time={run.created_at} />
        </dt>
        <dd class="line wrap">
          <bdi>{run.actor}</bdi>
          <CommitLink run={run} />
          <RefLink run={run} />
        </dd>
      </div>
      <div>
        <dt>Status</dt>
        <dd>{[STATES[displayStateOf(run)].label, run.note].filter(Boolean).join(", ")}</dd>
      </div>
      <div>
        <dt>Duration</dt>
        <dd>{run.started_at ? <Duration of={run} /> : "–"}</dd>
      </div>
      <div>
        <dt>Artifacts</dt>
        <dd>{artifacts || "–"}</dd>
      </div>
      <div title={`trunks actions show ${run.id} --repo ${run.repo}`}>
        <dt>Run id</dt>
        <dd>{run.id}</dd>
      </div>
    </dl>
  );
}

/** A job that failed outside its steps has no annotation, so its message is shown as one. */
function Annotations({ run, place }: RunProps): JSX.Element | null {
  const all = run.jobs.flatMap((job) => {
    const own = job.conclusion === "failure" && job.message ? [{ step: 0, level: "error", message: job.message }] : [];
    return [...(own as typeof job.annotations), ...job.annotations].map((annotation) => ({ ...annotation, job }));
  });
  if (all.length === 0) return null;
  const levels = ["error", "warning", "notice"].map((name) => all.filter(({ level }) => level === name));
  const counts = levels.flatMap((some) => (some[0] ? plural(some.length, some[0].level) : []));
  return (
    <section class="card">
      <h2 class="bar">
        Annotations <small>{counts.join(", ")}</small>
      </h2>
      <ul class="rows">
        {levels.flat().map(({ job, step, level, title, message, file, line }, index) => (
          <li key={index} class={`annotation ${level}`}>
            <Icon name={level} />
            <div class="grow">
              <a class="clip" href={runPath(place, job.id) + lineAnchor(step)}>
                <b>{title ? `${job.name}: ${title}` : job.name}</b>
                {file && <span class="commit">{line ? `${file}:${line}` : file}</span>}
              </a>
              <pre>{message}</pre>
            </div>
          </li>
        ))}
      </ul>
    </section>
  );
}

function Artifacts({ run, place: { repo, id }, artifacts }: RunProps & { artifacts: ArtifactView[] }): JSX.Element {
  return (
    <section class="card">
      <h2 class="bar">Artifacts</h2>
      <ul class="rows artifacts">
        {artifacts.map((artifact) => (
          <li key={artifact.id}>
            <Icon name="package" />
            <a
              class="grow line"
              href={apiUrl("artifact", { repo, id, artifact: artifact.id })}
              title={artifact.digest ?? ""}
            >
              <b class="clip">{artifact.name}</b>
              <Icon name="download" />
            </a>
            {artifact.attempt !== run.attempt && <span class="label">attempt {artifact.attempt}</span>}
            <span class="detail expiry">
              expires <When time={artifact.expires_at} />
            </span>
            <span class="detail size">{formatBytes(artifact.size)}</span>
          </li>
        ))}
      </ul>
    </section>
  );
}

function Summaries({ run, summaries }: Pick<RunProps, "run"> & { summaries: Summary[] }): JSX.Element {
  const jobs = run.jobs.map((job) => ({ job, own: summaries.filter((summary) => summary.job === job.id) }));
  return (
    <>
      {jobs
        .filter(({ own }) => own.length > 0)
        .map(({ job, own }) => (
          <section key={job.id} class="card">
            <h2 class="bar">
              {job.name} <small>summary</small>
            </h2>
            {own.map(({ step, markdown }) => (
              <Markdown key={step} text={markdown} />
            ))}
          </section>
        ))}
    </>
  );
}
