import type { ComponentChildren, JSX } from "preact";
import { useMemo, useState } from "preact/hooks";
import type { Job } from "../../../../lib/ci/view.ts";
import { apiUrl, useAnswer } from "../api.ts";
import { displayStateOf, Icon, STATES } from "../icons.tsx";
import { ErrorBanner } from "../parts.tsx";
import { parseAnchor, type Query, type RunAddress } from "../routes.ts";
import { Duration, When } from "../time.tsx";
import type { ParsedJobLog } from "./job-log.ts";
import { useLog } from "./use-log.ts";
import { LogView, type LogViewProps, selectLine } from "./view.tsx";

interface JobProps {
  place: RunAddress;
  job: Job;
}

/** A job whose runner died was tried again, and each try has a log. */
export function JobPanel({ place, job }: JobProps): JSX.Element {
  const [lost, setLost] = useState<number>();
  const last = Math.max(job.attempt, 1);
  return (
    <AttemptPanel key={lost ?? last} place={place} job={job} number={lost ?? last}>
      {last > 1 && (
        <select
          aria-label="Try"
          value={lost ?? last}
          onChange={({ currentTarget: { value } }) => setLost(Number(value) === last ? undefined : Number(value))}
        >
          {Array.from({ length: last }, (_, back) => last - back).map((number) => (
            <option key={number} value={number}>
              Try {number}
              {number < last && " (runner lost)"}
            </option>
          ))}
        </select>
      )}
    </AttemptPanel>
  );
}

type AttemptProps = JobProps & { number: number; children: ComponentChildren };

function AttemptPanel({ place, job, number, children }: AttemptProps): JSX.Element {
  const { log, caughtUp, problem } = useLog(place, job.id, number);
  const [search, setSearch] = useState("");
  const [showsTime, setShowsTime] = useState(false);
  const view = { log, caughtUp, showsTime, search };
  const isLost = number < job.attempt || (number === job.attempt && job.status === "queued");
  const raw = apiUrl("raw-log", { ...place, job: job.id });
  return (
    <div class="card job">
      <div class="bar">
        <JobTitle job={job} />
        {children}
        <LogSearch log={log} text={search} onText={setSearch} />
        <button
          type="button"
          class="button square"
          title="Show times"
          aria-pressed={showsTime}
          onClick={() => setShowsTime(!showsTime)}
        >
          <Icon name="clock" />
        </button>
        <a class="button square" href={raw} target="_blank" rel="noreferrer" title="Raw log">
          <Icon name="file" />
        </a>
      </div>
      <ErrorBanner text={problem ?? (job.conclusion === "failure" ? (job.message ?? undefined) : undefined)} />
      {job.message && job.conclusion !== "failure" && <p class="banner">{job.message}</p>}
      {log.isFull && (
        <p class="banner">These are the first {log.count.toLocaleString("en")} lines. The raw log has all.</p>
      )}
      {isLost ? (
        <LostLogView {...view} query={{ ...place, job: job.id, jobAttempt: number }} />
      ) : (
        <LogView {...view} steps={job.steps} isLive={job.status !== "completed"} />
      )}
    </div>
  );
}

/** A job carries only the steps of its last try, and none while it is queued again. */
function LostLogView({ query, ...view }: Omit<LogViewProps, "steps" | "isLive"> & { query: Query }): JSX.Element {
  return <LogView {...view} steps={useAnswer("steps", query).answer ?? []} isLive={false} />;
}

function JobTitle({ job }: { job: Job }): JSX.Element {
  return (
    <div class="grow">
      <h2 class="clip">{job.name}</h2>
      <p class="detail clip">
        {STATES[displayStateOf(job)].label} · <When time={job.completed_at ?? job.started_at ?? job.queued_at} />
        {job.started_at && " · "}
        <Duration of={job} />
        {job.runner && ` on ${job.runner}`}
      </p>
    </div>
  );
}

function LogSearch({
  log,
  text,
  onText,
}: {
  log: ParsedJobLog;
  text: string;
  onText(text: string): void;
}): JSX.Element {
  const matches = useMemo(() => log.search(text), [text, log.count]);
  const anchor = parseAnchor(location.hash);
  const index = matches.findIndex(({ step, number }) => step === anchor?.step && number === anchor.line);
  const move = (by: number): void => {
    const next = matches.at((Math.max(index, by < 0 ? 0 : -1) + by) % matches.length);
    if (next) selectLine(next);
  };
  const onInput = ({ currentTarget: { value } }: JSX.TargetedInputEvent<HTMLInputElement>): void => {
    onText(value);
    const [first] = log.search(value);
    if (first) selectLine(first);
  };
  return (
    <search class="search log-search">
      <Icon name="search" />
      <input
        type="search"
        aria-label="Search the log"
        placeholder="Search the log"
        value={text}
        onInput={onInput}
        onKeyDown={({ key, shiftKey }) => key === "Enter" && move(shiftKey ? -1 : 1)}
      />
      {text && (
        <>
          <output>{`${index + 1}/${matches.length}`}</output>
          <button type="button" title="Previous match" onClick={() => move(-1)}>
            <Icon name="up" />
          </button>
          <button type="button" title="Next match" onClick={() => move(1)}>
            <Icon name="down" />
          </button>
        </>
      )}
    </search>
  );
}
