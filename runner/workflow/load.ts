import { posix } from "node:path";
import { listWorkflows, WORKFLOW_FOLDERS } from "../../lib/ci/push-rules.ts";
import { hasCode, messageOf, TrunksError } from "../../lib/errors.ts";
import { LIMITS } from "./limits.ts";
import type { CallJob, Files, Workflow, WorkflowFile, WorkflowSource } from "./model.ts";
import { parseWorkflowFile } from "./parse.ts";
import { parseActionReference } from "./steps.ts";
import {
  errorAt,
  type FilePosition,
  type FileProblem,
  mapEntries,
  problemAt,
  sameName,
  type Template,
  textOf,
  WorkflowError,
} from "./template.ts";

/** The commit of each `owner/repo@ref` that a run calls into, so that the ref moving does not change the run. */
export type Pins = Record<string, string>;

interface Remote {
  repository: string;
  ref: string;
}

interface RepoFiles {
  files: Files;
  origin?: Workflow["origin"];
}

interface LoadState {
  source: WorkflowSource;
  pins: Pins;
  repos: Map<string, RepoFiles>;
  loaded: Map<string, Workflow>;
  /** Leave calls into other repositories unread. */
  localOnly?: boolean;
}

/** Finds a workflow's path by its path, file name or `name`. If none is wanted, there must be just one workflow. */
export async function findWorkflow(source: WorkflowSource, wanted?: string): Promise<string> {
  const paths = await listWorkflows(source);
  if (paths.length === 0) {
    throw new TrunksError("not_found", `there are no workflows in ${WORKFLOW_FOLDERS.join(" or ")}.`);
  }
  const found = wanted === undefined ? paths : await matching(source, paths, wanted);
  const [only, another] = found;
  if (only && !another) return only;
  const choices = (only ? found : paths).map((path) => posix.basename(path)).join(", ");
  if (only) throw new TrunksError("usage", `say which workflow: ${choices}.`);
  throw new TrunksError("not_found", `there is no workflow "${wanted}". There are: ${choices}.`);
}

async function matching(source: WorkflowSource, paths: string[], wanted: string): Promise<string[]> {
  const spellings = (path: string): string[] => [path, posix.basename(path), posix.parse(path).name];
  const byFile = paths.filter((path) => spellings(path).includes(posix.normalize(wanted)));
  if (byFile.length > 0) return byFile;
  return (await readValidFiles(source)).filter(({ name }) => sameName(name, wanted)).map(({ path }) => path);
}

/** Reads the workflows that parse, but not the workflows that they call. Invalid files are reported by a push. */
export async function readValidFiles(source: WorkflowSource): Promise<WorkflowFile[]> {
  const read = (path: string): Promise<WorkflowFile[]> =>
    readWorkflowFile(source, path).then(
      (file) => [file],
      (error) => (error instanceof WorkflowError ? [] : Promise.reject(error)),
    );
  return (await Promise.all((await listWorkflows(source)).map(read))).flat();
}

export async function readWorkflowFile(source: Files, path: string): Promise<WorkflowFile> {
  const bytes = await source.readFile(path);
  if (!bytes) throw errorAt({ file: path, line: 1, column: 1 }, "There is no such file.", "not_found");
  return parseWorkflowFile(path, bytes);
}

/** Reads a workflow and all that it calls. Throws a `WorkflowError` if any of them is at fault. */
export async function loadWorkflow(source: WorkflowSource, path: string, pins: Pins = {}): Promise<Workflow> {
  return loadCalls(source, await readWorkflowFile(source, path), { pins });
}

export function loadCalls(
  source: WorkflowSource,
  file: WorkflowFile,
  options?: Partial<Pick<LoadState, "pins" | "localOnly">>,
): Promise<Workflow> {
  const state: LoadState = { source, pins: {}, repos: new Map(), loaded: new Map(), ...options };
  return link(file, { files: source }, [file.path], state);
}

export function pinsOf(workflow: Workflow): Pins {
  const origins = [...withCalled(workflow)].flatMap(({ origin }) => origin ?? []);
  return Object.fromEntries(origins.map(({ repository, ref, commit }) => [`${repository}@${ref}`, commit]));
}

function withCalled(workflow: Workflow, found = new Set<Workflow>()): Set<Workflow> {
  if (!found.has(workflow)) for (const called of workflow.calls.values()) withCalled(called, found.add(workflow));
  return found.add(workflow);
}

/** Loads the workflows that a file calls. `chain` names the workflows that led here, this one last. */
async function link(file: WorkflowFile, repo: RepoFiles, chain: string[], state: LoadState): Promise<Workflow> {
  const calls = new Map<string, Workflow>();
  for (const job of file.jobs) {
    if (job.kind !== "call") continue;
    const target = parseCall(job.uses);
    if (target.remote && state.localOnly) continue;
    const from = target.remote ? await openRemote(target.remote, job.uses.at, state) : repo;
    const called = await loadCalled(from, target.path, job.uses.at, chain, state);
    checkCall(job, called);
    calls.set(job.id, called);
  }
  return { ...file, calls, origin: repo.origin };
}

async function loadCalled(
  repo: RepoFiles,
  path: string,
  at: FilePosition,
  chain: string[],
  state: LoadState,
): Promise<Workflow> {
  const name = repo.origin ? `${repo.origin.repository}/${path}@${repo.origin.ref}` : path;
  if (chain.includes(name)) throw errorAt(at, `These workflows call each other: ${[...chain, name].join(" → ")}.`);
  if (chain.length >= LIMITS.callDepth) {
    throw errorAt(at, `Workflows call each other past the limit of ${LIMITS.callDepth} levels.`, "limit_exceeded");
  }
  // The depth is part of the key, since what is within the limit at one depth may not be at another.
  const key = `${chain.length} ${name}`;
  const loaded = state.loaded.get(key);
  if (loaded) return loaded;
  const names = new Set([...state.loaded.keys(), key].map((other) => other.replace(/^\d+ /, "")));
  if (names.size > LIMITS.calledWorkflows) {
    throw errorAt(at, `The run calls more workflows than the limit of ${LIMITS.calledWorkflows}.`, "limit_exceeded");
  }
  const bytes = await repo.files.readFile(path);
  if (!bytes) throw errorAt(at, `The workflow ${name} does not exist.`);
  const workflow = await link({ ...parseWorkflowFile(name, bytes), path }, repo, [...chain, name], state);
  state.loaded.set(key, workflow);
  return workflow;
}

function parseCall(uses: Template): { path: string; remote?: Remote } {
  const text = textOf(uses) ?? "";
  const reference = /^\.\/.*@/.test(text) ? undefined : parseActionReference(text, uses.at);
  const path = reference && "path" in reference ? posix.normalize(reference.path) : "";
  if (!WORKFLOW_FOLDERS.includes(posix.dirname(path)) || !/\.ya?ml$/.test(path)) {
    throw errorAt(uses.at, `"${text}" is neither ./.github/workflows/FILE nor owner/repo/.github/workflows/FILE@ref.`);
  }
  return { path, remote: reference?.kind === "repository" ? reference : undefined };
}

async function openRemote({ repository, ref }: Remote, at: FilePosition, state: LoadState): Promise<RepoFiles> {
  const name = `${repository}@${ref}`;
  const known = state.repos.get(name);
  if (known) return known;
  if (!state.source.openRepository) throw errorAt(at, `Workflows of ${name} cannot be read here.`, "unsupported");
  try {
    const files = await state.source.openRepository(repository, state.pins[name] ?? ref);
    const repo = { files, origin: { repository, ref, commit: files.commit } };
    state.repos.set(name, repo);
    return repo;
  } catch (error) {
    throw hasCode(error, "unavailable") ? error : errorAt(at, `Cannot read ${name}: ${messageOf(error)}`);
  }
}

function checkCall(job: CallJob, { on, path }: Workflow): void {
  if (!on.call) throw errorAt(job.uses.at, `${path} cannot be called: its on has no workflow_call.`);
  const compare = (
    kind: string,
    given: Template | undefined,
    declared: { name: string; required: boolean }[],
  ): FileProblem[] => [
    ...mapEntries(given)
      .filter(({ key }) => !declared.some(({ name }) => sameName(name, key)))
      .map(({ key, at }) => problemAt(at, `${path} has no ${kind} "${key}".`)),
    ...declared
      .filter(({ name, required }) => required && !mapEntries(given).some(({ key }) => sameName(name, key)))
      .map(({ name }) => problemAt(job.uses.at, `${path} requires the ${kind} "${name}".`)),
  ];
  const problems = [
    ...compare("input", job.with, on.call.inputs),
    ...(job.secrets === "inherit" ? [] : compare("secret", job.secrets, on.call.secrets)),
  ];
  if (problems.length > 0) throw new WorkflowError(problems);
}
