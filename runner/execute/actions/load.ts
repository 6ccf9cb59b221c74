import { constants } from "node:fs";
import { cp, rename } from "node:fs/promises";
import { join, posix } from "node:path";
import { setTimeout } from "node:timers/promises";
import { mapConcurrently } from "../../../lib/concurrently.ts";
import { hasCode, TrunksError } from "../../../lib/errors.ts";
import { packageRoot } from "../../../lib/installation.ts";
import { isStoreError } from "../../schedule/faults.ts";
import type { UsesStep, WorkflowStep } from "../../workflow/model.ts";
import { bindSelf } from "../../workflow/steps.ts";
import { errorAt } from "../../workflow/template.ts";
import type { JobResources } from "../resources.ts";
import { type ActionMetadata, MAX_ACTION_DEPTH, readAction } from "./metadata.ts";
import type { RepositoryRef } from "./remote.ts";
import { builtInFolder, type FetchedRepository, fetchRepository } from "./source.ts";

export interface LoadedAction {
  metadata: ActionMetadata;
  /** The action's folder on the runner's machine. */
  folder: string;
  /** No file of the action may lie outside this. */
  root: string;
}

const FETCHES_AT_ONCE = 4;
const OUTAGE_PAUSE = 1_000;
/** With composite actions that each use several others, the count grows as a power of the depth. */
const MAX_ACTION_STEPS = 10_000;

/** Cached for all jobs, since built-in actions do not change while the runner runs. */
const builtIns = new Map<string, ActionMetadata | undefined>();

/** Finds the actions of one job. Within the job a ref means one commit, however it moves meanwhile. */
export class ActionLoader {
  readonly #job: JobResources;
  readonly #copies = new Map<string, Promise<string>>();
  readonly #loaded = new Map<UsesStep, Promise<LoadedAction>>();

  constructor(job: JobResources) {
    this.#job = job;
  }

  /** Fetches every action that the steps use, and that those use, so that a missing one fails the job before it starts. */
  async prepare(steps: WorkflowStep[], signal: AbortSignal, depth: number = 0): Promise<void> {
    const remote = steps.filter((step): step is UsesStep => step.kind === "uses" && step.action.kind === "repository");
    await mapConcurrently(remote, FETCHES_AT_ONCE, async (step) => {
      const { runs } = (await this.load(step, signal)).metadata;
      if (runs.using !== "composite") return;
      if (depth >= MAX_ACTION_DEPTH) {
        throw errorAt(step.at, `Composite actions are nested more than ${MAX_ACTION_DEPTH} deep.`, "limit_exceeded");
      }
      await this.prepare(runs.steps, signal, depth + 1);
    });
  }

  load(step: UsesStep, signal: AbortSignal): Promise<LoadedAction> {
    if (!this.#loaded.has(step) && this.#loaded.size >= MAX_ACTION_STEPS) {
      throw errorAt(step.at, `The job uses actions more than ${MAX_ACTION_STEPS} times.`, "limit_exceeded");
    }
    const loaded = this.#loaded.get(step) ?? this.#read(step, signal);
    this.#loaded.set(step, loaded);
    return loaded;
  }

  async #read({ action, uses, at }: UsesStep, signal: AbortSignal): Promise<LoadedAction> {
    const { folder: jobFolder, hostWorkspace } = this.#job;
    if (action.kind === "docker") {
      return { metadata: { runs: { using: "docker", image: uses } }, folder: hostWorkspace, root: hostWorkspace };
    }
    const found = (root: string, folder: string, metadata: ActionMetadata | undefined, hint = ""): LoadedAction => {
      if (!metadata) throw errorAt(at, `${uses} has no action.yml, action.yaml or Dockerfile.${hint}`, "not_found");
      if (metadata.runs.using !== "composite") return { metadata, folder, root };
      const runs = { ...metadata.runs, steps: bindSelf(metadata.runs.steps, action) };
      return { metadata: { ...metadata, runs }, folder, root };
    };
    if (action.kind !== "repository") {
      const [root, folder] = [jobFolder.root, join(hostWorkspace, action.path)];
      const metadata = await readAction(root, folder, action.path);
      return found(root, folder, metadata, " A local action needs a checkout step before it.");
    }
    const builtIn = builtInFolder(action);
    if (builtIn) {
      if (!builtIns.has(builtIn)) builtIns.set(builtIn, await readAction(packageRoot(), builtIn, uses));
      return found(packageRoot(), builtIn, builtIns.get(builtIn));
    }
    const copy = await this.#copyOf(action, signal).catch((error: unknown) => {
      throw error instanceof TrunksError ? errorAt(at, error.message, error.code) : error;
    });
    const [root, folder] = [jobFolder.path("actions"), join(copy, action.path)];
    return found(root, folder, await readAction(root, folder, posix.join(action.repository, action.path)));
  }

  #copyOf(wanted: RepositoryRef, signal: AbortSignal): Promise<string> {
    const key = `${wanted.repository.toLowerCase()}@${wanted.ref}`;
    const copy = this.#copies.get(key) ?? this.#copy(wanted, `${this.#copies.size + 1}`, signal);
    this.#copies.set(key, copy);
    return copy;
  }

  /** Actions may write to their own folder, so each job gets a copy. It is made where no container can reach it. */
  async #copy(wanted: RepositoryRef, number: string, signal: AbortSignal): Promise<string> {
    const { folder, log } = this.#job;
    const fetched = await this.#fetch(wanted, signal);
    log.write(`Action ${wanted.repository}@${wanted.ref} is ${fetched.commit}${fetched.vendored ? ", vendored" : ""}`);
    if (fetched.warning) log.annotate("warning", fetched.warning);
    const name = `${wanted.repository.replace("/", "-")}-${number}`;
    const staged = join(folder.root, `copy-${name}`);
    await cp(fetched.folder, staged, { recursive: true, verbatimSymlinks: true, mode: constants.COPYFILE_FICLONE });
    await rename(staged, folder.path("actions", name));
    return folder.path("actions", name);
  }

  /** An outage of the storage makes the job wait rather than fail. */
  async #fetch(wanted: RepositoryRef, signal: AbortSignal): Promise<FetchedRepository> {
    for (let attempt = 1; ; attempt++) {
      try {
        return await fetchRepository(wanted, { ...this.#job.options, signal });
      } catch (error) {
        if (!hasCode(error, "unavailable") || !isStoreError(error)) throw error;
        if (attempt === 1) this.#job.log.write(`Waiting for the storage: ${error.message}`);
        await setTimeout(OUTAGE_PAUSE, undefined, { signal });
      }
    }
  }
}
