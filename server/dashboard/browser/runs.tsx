import type { JSX } from "preact";
import { useState } from "preact/hooks";
import type { Run } from "../../../lib/ci/view.ts";
import type { List } from "../../../lib/page.ts";
import { plural } from "../../../lib/text.ts";
import type { WorkflowSummary } from "../answers.ts";
import { useAnswer } from "./api.ts";
import { DispatchDialog } from "./dispatch.tsx";
import { displayStateOf, Icon, STATES, StateIcon } from "./icons.tsx";
import { addressWith, currentQuery, navigate, useTitle } from "./navigation.ts";
import { Await, ariaCurrent, CommitLink, Empty, EVENTS, FilterBox, Pager, RefLink, shortRef } from "./parts.tsx";
import { repoPath, runPath } from "./routes.ts";
import { Duration, When } from "./time.tsx";

const STATUS_CHOICES = Object.entries(STATES).flatMap(([state, { label }]) =>
  state === "pending" ? [] : [[state, label]],
);
const EVENT_CHOICES = Object.entries(EVENTS).map(([event, { name }]) => [event, name]);

export function RunsPage({ repo }: { repo: string }): JSX.Element {
  const { workflow, ref, status, event, sha, offset } = currentQuery();
  const runs = useAnswer("runs", { repo, workflow, ref, status, event, sha, offset }, { every: () => 3000 });
  const refs = useAnswer("refs", { repo }).answer;
  const workflows = withWorkflowsOfRuns(runs.answer?.data ?? [], useAnswer("workflows", { repo }).answer ?? []);
  const chosen = workflows.find(({ path }) => path === workflow);
  const [dispatching, setDispatching] = useState(false);
  const isFiltered = Boolean(ref || status || event || sha);
  useTitle(`Runs · ${repo}`);
  return (
    <div class="split">
      <nav class="side" aria-label="Workflows">
        <a href={addressWith({ workflow: undefined })} aria-current={ariaCurrent(!workflow)}>
          <Icon name="home" />
          All workflows
        </a>
        {workflows.length > 0 && <h2>Workflows</h2>}
        {workflows.map(({ path, name }) => (
          <a
            key={path}
            href={addressWith({ workflow: path })}
            aria-current={ariaCurrent(path === workflow)}
            title={path}
          >
            <Icon name="play" />
            <bdi class="clip">{name}</bdi>
          </a>
        ))}
      </nav>
      <div class="content">
        <div class="heading">
          <div class="grow">
            <h1 class="clip">{chosen?.name ?? workflow ?? "All workflows"}</h1>
            <p class="muted clip">{workflow ?? `The runs of ${repo}, newest first`}</p>
          </div>
          {(chosen ? [chosen] : workflows).some(({ inputs }) => inputs) && (
            <button type="button" class="button primary" onClick={() => setDispatching(true)}>
              Run workflow
            </button>
          )}
        </div>
        <div class="card">
          <div class="bar">
            <h2 class="grow">{runs.answer && countOf(runs.answer, isFiltered || Boolean(workflow))}</h2>
            {sha && <span class="commit">{sha.slice(0, 7)}</span>}
            {isFiltered && <a href={repoPath(repo, { workflow })}>Clear filters</a>}
            <FilterBox name="ref" label="Branch or tag" list="refs" />
            <Choice name="event" label="Event" choices={EVENT_CHOICES} />
            <Choice name="status" label="Status" choices={STATUS_CHOICES} />
          </div>
          <Await loaded={runs}>{({ data }) => <RunRows runs={data} isFiltered={isFiltered} />}</Await>
        </div>
        {runs.answer && <Pager list={runs.answer} />}
      </div>
      <datalist id="refs">
        {refs?.refs.map((name) => (
          <option key={name} value={shortRef(name)} />
        ))}
      </datalist>
      {dispatching && (
        <DispatchDialog
          repo={repo}
          workflow={workflow}
          branch={shortRef(refs?.defaultBranch ?? "")}
          onClose={() => setDispatching(false)}
        />
      )}
    </div>
  );
}

/** Adds the workflows of the listed runs, which may exist only on other branches or have been deleted. */
function withWorkflowsOfRuns(runs: readonly Run[], workflows: readonly WorkflowSummary[]): WorkflowSummary[] {
  const seen = runs.flatMap(({ number, workflow, workflow_path }) =>
    number === null ? [] : { path: workflow_path, name: workflow },
  );
  const byPath = new Map([...seen, ...workflows].map((workflow) => [workflow.path, workflow]));
  return [...byPath.values()].sort((one, other) => one.name.localeCompare(other.name));
}

/** A search stops once the page is full, so its count is only a lower bound. */
function countOf({ total_count, has_more }: List<Run>, isSearch: boolean): string {
  return isSearch && has_more ? `${total_count} or more runs` : plural(total_count, "run");
}

function Choice({ name, label, choices }: { name: string; label: string; choices: string[][] }): JSX.Element {
  return (
    <select
      aria-label={label}
      value={currentQuery()[name] ?? ""}
      onChange={(event) => navigate(addressWith({ [name]: event.currentTarget.value }))}
    >
      <option value="">Any {label.toLowerCase()}</option>
      {choices.map(([value, text]) => (
        <option key={value} value={value}>
          {text}
        </option>
      ))}
    </select>
  );
}

function RunRows({ runs, isFiltered }: { runs: Run[]; isFiltered: boolean }): JSX.Element {
  if (runs.length === 0 && isFiltered) return <Empty icon="search" title="No run matches" />;
  if (runs.length === 0) {
    return (
      <Empty icon="play" title="No runs yet">
        Push a workflow and start <code>trunks runner</code>. To see why a push started nothing:{" "}
        <code>trunks actions triggers</code>
      </Empty>
    );
  }
  return (
    <ul class="rows runs">
      {runs.map((run) => (
        <RunRow key={run.id} run={run} />
      ))}
    </ul>
  );
}

function RunRow({ run }: { run: Run }): JSX.Element {
  return (
    <li>
      <StateIcon of={run} />
      <div class="grow">
        <a class="title clip" href={runPath({ repo: run.repo, id: run.id })}>
          {run.title || run.workflow}
        </a>
        <p class="detail clip">
          <b>{run.workflow}</b>
          {`, run ${run.id}`}: <CommitLink run={run} /> {EVENTS[run.event].verb.toLowerCase()} by <bdi>{run.actor}</bdi>
          {run.attempt > 1 && `, attempt ${run.attempt}`}
          {run.note && ` · ${run.note}`}
        </p>
      </div>
      <div class="run-ref">
        <RefLink run={run} />
      </div>
      <div class="run-times detail">
        <p class="line">
          <Icon name="calendar" />
          <When time={run.created_at} />
        </p>
        <p class="line">
          <Icon name="clock" />
          {run.started_at ? <Duration of={run} /> : STATES[displayStateOf(run)].label}
        </p>
      </div>
    </li>
  );
}
