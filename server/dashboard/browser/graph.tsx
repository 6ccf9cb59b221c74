import type { JSX } from "preact";
import { useState } from "preact/hooks";
import type { OutlinedJob } from "../answers.ts";
import { BOX_WIDTH, type Box, layOut } from "./graph-layout.ts";
import { StateIcon } from "./icons.tsx";
import type { RunProps } from "./parts.tsx";
import { runPath } from "./routes.ts";
import { Duration } from "./time.tsx";

export function Graph({ run, place, outline }: RunProps & { outline: OutlinedJob[] }): JSX.Element | null {
  const { boxes, edges, top, width, height } = layOut(outline, run.jobs);
  const [lit, setLit] = useState<string>();
  if (boxes.length === 0) return null;
  return (
    <section class="card">
      <h2 class="bar">
        {run.workflow_path.split("/").at(-1)} <small>on: {run.event}</small>
      </h2>
      <div class="graph">
        <div class="canvas" style={{ width, height }}>
          <svg width={width} height={height} viewBox={`0 ${top} ${width} ${height}`} aria-hidden="true">
            {edges.map(({ from, to, path }) => (
              <path key={`${from} ${to}`} d={path} class={lit === from || lit === to ? "lit" : undefined} />
            ))}
          </svg>
          <ul>
            {boxes.map((box) => (
              <li
                key={box.id}
                class="box"
                aria-label={box.needs.length > 0 ? `${box.name}, which needs ${box.needs.join(", ")}` : box.name}
                style={{ left: box.x, top: box.y - top, width: BOX_WIDTH, height: box.height }}
                onPointerEnter={() => setLit(box.id)}
                onPointerLeave={() => setLit(undefined)}
              >
                <BoxContent run={run} place={place} box={box} />
              </li>
            ))}
          </ul>
        </div>
      </div>
    </section>
  );
}

function BoxContent({ run, place, box: { id, name, jobs, hasCaption } }: RunProps & { box: Box }): JSX.Element {
  if (jobs.length === 0) {
    return (
      <span class="node muted">
        <StateIcon of={{ status: run.status === "completed" ? "completed" : "pending", conclusion: null }} />
        <bdi class="clip">{name}</bdi>
      </span>
    );
  }
  return (
    <>
      {hasCaption && <p class="caption clip">{jobs.some((job) => job.id.includes("/")) ? name : `Matrix: ${id}`}</p>}
      <div class="nodes">
        {jobs.map((job) => (
          <a key={job.id} class="node" href={runPath(place, job.id)} title={job.message ?? job.name}>
            <StateIcon of={job} />
            <bdi class="clip grow">{job.name}</bdi>
            <Duration of={job} />
          </a>
        ))}
      </div>
    </>
  );
}
