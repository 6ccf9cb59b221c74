export type Query = Record<string, string | number | undefined>;

export interface RunAddress {
  repo: string;
  id: string;
  /** Default: the newest. */
  attempt?: number;
}

export type Route =
  | { page: "repos" | "runners" | "missing" }
  | { page: "runs"; repo: string }
  | { page: "run"; place: RunAddress; job?: string };

export function withQuery(path: string, query: Query): string {
  const given = Object.entries(query).flatMap(([name, value]) => (value ? [[name, `${value}`]] : []));
  return given.length > 0 ? `${path}?${new URLSearchParams(given)}` : path;
}

export function repoPath(repo: string, query: Query = {}): string {
  return withQuery(`/repos/${encodeURIComponent(repo)}`, query);
}

export function runPath({ repo, id, attempt }: RunAddress, job?: string): string {
  const tail = job === undefined ? "" : `/jobs/${encodeURIComponent(job)}`;
  return withQuery(`${repoPath(repo)}/runs/${id}${tail}`, { attempt });
}

/** The fragment that leads to a step, or to one of its lines. */
export function lineAnchor(step: number, line?: number): string {
  return `#step:${step}${line ? `:${line}` : ""}`;
}

export function parseAnchor(fragment: string): { step: number; line: number } | undefined {
  const [, step, line = 0] = /^#step:(\d+)(?::(\d+))?$/.exec(fragment) ?? [];
  return step === undefined ? undefined : { step: Number(step), line: Number(line) };
}

export function routeOf({ pathname, searchParams }: URL): Route {
  if (pathname === "/") return { page: "repos" };
  if (pathname === "/runners") return { page: "runners" };
  const [, repo, id, job] = /^\/repos\/([^/]+)(?:\/runs\/(\d+)(?:\/jobs\/([^/]+))?)?\/?$/.exec(pathname) ?? [];
  if (repo === undefined) return { page: "missing" };
  if (id === undefined) return { page: "runs", repo: decoded(repo) };
  const attempt = Number(searchParams.get("attempt")) || undefined;
  return { page: "run", place: { repo: decoded(repo), id, attempt }, job: job && decoded(job) };
}

function decoded(part: string): string {
  try {
    return decodeURIComponent(part);
  } catch {
    return part;
  }
}
