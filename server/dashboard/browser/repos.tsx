import type { JSX } from "preact";
import type { RepoSummary } from "../answers.ts";
import { useAnswer } from "./api.ts";
import { displayStateOf, Icon, StateIcon } from "./icons.tsx";
import { currentQuery, useTitle } from "./navigation.ts";
import { Await, Empty, FilterBox, Pager, sentence } from "./parts.tsx";
import { repoPath, runPath } from "./routes.ts";
import { When } from "./time.tsx";

export function ReposPage(): JSX.Element {
  const { search, offset } = currentQuery();
  const repos = useAnswer("repos", { search, offset }, { every: () => 20_000 });
  useTitle("Repos");
  return (
    <div class="column">
      <div class="heading">
        <h1>Repos</h1>
        <FilterBox name="search" label="Find a repo" />
      </div>
      <Await loaded={repos}>
        {(list) => (
          <>
            <div class="card">
              <ul class="rows">
                {list.data.map((repo) => (
                  <RepoRow key={repo.name} repo={repo} />
                ))}
              </ul>
              {list.data.length === 0 && (
                <Empty icon="repo" title={search ? "No repo matches" : "No repos yet"}>
                  {!search && (
                    <>
                      The first push creates one: <code>trunks init && git push</code>
                    </>
                  )}
                </Empty>
              )}
            </div>
            <Pager list={list} />
          </>
        )}
      </Await>
    </div>
  );
}

function RepoRow({ repo: { name, runs, problem } }: { repo: RepoSummary }): JSX.Element {
  const [last] = runs;
  return (
    <li>
      <Icon name="repo" />
      <div class="grow">
        <a class="title clip" href={repoPath(name)}>
          {name}
        </a>
        {last ? (
          <a class="detail line" href={runPath({ repo: name, id: last.id })}>
            <StateIcon of={last} />
            <bdi class="clip">{last.title}</bdi>· <When time={last.created_at} />
          </a>
        ) : (
          <p class={problem ? "detail bad" : "detail"}>{sentence(problem ?? "No runs yet")}</p>
        )}
      </div>
      <div class="history" aria-hidden="true" title="The latest runs, oldest first">
        {runs.toReversed().map((run) => (
          <span key={run.id} class={displayStateOf(run)} />
        ))}
      </div>
    </li>
  );
}
