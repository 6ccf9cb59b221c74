import { readFile } from "node:fs/promises";
import { join, posix } from "node:path";
import { TrunksError } from "../../../lib/errors.ts";
import type { Store } from "../../../lib/store/store.ts";
import type { CallJob, WorkflowStep } from "../../workflow/model.ts";
import { parseWorkflowFile } from "../../workflow/parse.ts";
import { bindSelf, parseActionReference } from "../../workflow/steps.ts";
import { textOf } from "../../workflow/template.ts";
import { cacheCommit, withScratchRepository } from "./cache.ts";
import { fileInside, readAction } from "./metadata.ts";
import { fetchRemoteCommit, findRemoteCommit, type RepositoryRef } from "./remote.ts";
import { builtInFolder, type SourceOptions } from "./source.ts";
import { writeVendoredCommit } from "./vendored.ts";

export interface VendoredAction extends RepositoryRef {
  object: "vendored_action";
  commit: string;
}

type Wanted = RepositoryRef & { path: string };

/** Parses the value of a `uses:`. Returns `undefined` unless it names a repository. */
export function parseVendorName(name: string): Wanted | undefined {
  try {
    const action = parseActionReference(name, { file: "", line: 0, column: 0 });
    return action.kind === "repository" ? action : undefined;
  } catch {
    return undefined;
  }
}

/** Copies actions into the storage, with those that they use. A ref that was vendored before is brought up to date. */
export async function vendorActions(
  actions: Wanted[],
  store: Store,
  settings: SourceOptions["settings"],
): Promise<VendoredAction[]> {
  const copies = new Map<string, { action: VendoredAction; folder: string }>();
  const seen = new Set<string>();
  const waiting = [...actions];
  for (const wanted of waiting) {
    const { repository, ref, path } = wanted;
    const key = `${repository.toLowerCase()}@${ref}`;
    if (builtInFolder(wanted) || seen.has(`${key} ${path}`)) continue;
    seen.add(`${key} ${path}`);
    const copy = copies.get(key) ?? (await copyRepository({ repository, ref }, store, settings));
    copies.set(key, copy);
    waiting.push(...(await dependenciesOf(wanted, copy.folder)));
  }
  return [...copies.values()].map(({ action }) => action);
}

async function copyRepository(
  wanted: RepositoryRef,
  store: Store,
  { workFolder, actionSource }: SourceOptions["settings"],
): Promise<{ action: VendoredAction; folder: string }> {
  const remote = await findRemoteCommit(actionSource, wanted);
  return withScratchRepository(workFolder, remote.commit, async (repository) => {
    const commit = await fetchRemoteCommit(remote, repository);
    const folder = await cacheCommit(workFolder, commit, repository);
    await writeVendoredCommit(store, wanted, commit, repository);
    return { action: { object: "vendored_action", ...wanted, commit }, folder };
  });
}

/** The other repositories that an action or reusable workflow uses. A repository's root need not hold an action. */
async function dependenciesOf(wanted: Wanted, root: string): Promise<Wanted[]> {
  const { repository, ref, path } = wanted;
  const [folder, shownAs] = [join(root, path), posix.join(repository, path)];
  const usedBy = (steps: WorkflowStep[]): Wanted[] =>
    bindSelf(steps, { ...wanted, kind: "repository" }).flatMap((step) =>
      step.kind === "uses" && step.action.kind === "repository" ? [step.action] : [],
    );
  const calledBy = ({ uses }: CallJob): Wanted[] => {
    const called = parseActionReference(textOf(uses) ?? "", uses.at);
    return called.kind === "docker" ? [] : [{ repository, ref, ...called, path: posix.normalize(called.path) }];
  };

  const workflow = /\.ya?ml$/.test(path) && (await fileInside(root, folder));
  if (workflow) {
    const { jobs } = parseWorkflowFile(shownAs, await readFile(workflow));
    return jobs.flatMap((job) => (job.kind === "steps" ? usedBy(job.steps) : calledBy(job)));
  }
  const metadata = await readAction(root, folder, shownAs);
  if (!metadata && path !== "") {
    throw new TrunksError("not_found", `${repository}@${ref} has no action or workflow at ${path}.`);
  }
  return metadata?.runs.using === "composite" ? usedBy(metadata.runs.steps) : [];
}
