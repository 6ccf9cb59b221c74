import { realpathSync } from "node:fs";
import { join, relative } from "node:path";
import { TrunksError } from "../../../lib/errors.ts";
import { packageRoot } from "../../../lib/installation.ts";
import { isInside } from "../../../lib/paths.ts";
import { type JobFolder, WRITABLE_PARTS } from "../job-folder.ts";
import { type Place, proxyVariables } from "../place.ts";
import { userProgramFolders } from "../programs.ts";
import type { JobState } from "../state.ts";
import { AgentConnection } from "./connection.ts";
import type { Engine, Image } from "./engine.ts";
import { KIT_PACKAGE, KIT_PROGRAMS, type Kit, mountFlags } from "./kit.ts";
import type { Relay } from "./protocol.ts";

/** Where a container finds the parts of the job's folder. */
export const JOB_ROOT = "/__w";
export const HOME = "/github/home";
/** Toolchains that `setup-*` actions download are built to lie here. */
const TOOL_CACHE = "/opt/hostedtoolcache";

/** A container that runs steps: the job's, or a Docker action's. */
export interface StepContainer extends Place {
  id: string;
  close(): Promise<void>;
}

export interface StepContainerOptions {
  engine: Engine;
  kit: Kit;
  image: Image;
  /** For the engine's `create`. */
  flags: string[];
  /** Over the image's own. */
  env: Record<string, string>;
  /** Beside the one to the job service. */
  relays?: Relay[];
  /** It stands in for one of GitHub's machines, since the job names no container. */
  isMachine?: boolean;
  signal: AbortSignal;
}

/** The socket that leads a container to the job service. */
export function servicePath(folder: JobFolder): string {
  return folder.path("runner", "service");
}

export async function startStepContainer(job: JobState, options: StepContainerOptions): Promise<StepContainer> {
  const { engine, kit, image, flags, signal } = options;
  const { folder } = job;
  const pathOf = (path: string): string => pathInContainer(folder, path);
  const { access } = job.options;
  const toService: Relay[] = access ? [{ port: access.port, target: { path: pathOf(servicePath(folder)) } }] : [];
  const [entrypoint = "", ...args] = [...kit.node, `${KIT_PACKAGE}/dist/agent.js`];

  folder.note({ image: image.Id });
  const id = await engine.create("container", [
    ...flags,
    ...["--interactive", "--workdir", pathOf(job.hostWorkspace), ...jobMounts(folder), ...kit.mounts],
    // SELinux would forbid the mounts, and the host's own programs cannot be given a container's label.
    ...["--security-opt", "label=disable", "--entrypoint", entrypoint],
    ...[image.Id, ...args, pathOf(folder.pipe), JSON.stringify([...toService, ...(options.relays ?? [])])],
  ]);
  const connection = new AgentConnection(engine.program, id);
  const { env: own, hasBash } = await connection.ready(signal);
  const env: Record<string, string> = { ...own, ...proxyVariables(), HOME, ...options.env };
  const userFolders = options.isMachine ? userProgramFolders(HOME) : [];
  return {
    id,
    env: {
      ...env,
      PATH: [`${KIT_PACKAGE}/dist/bin`, ...userFolders, env.PATH, KIT_PROGRAMS].filter(Boolean).join(":"),
    },
    node: kit.node,
    actionNodes: kit.actionNodes,
    shell: hasBash ? "bash" : "sh",
    toolCache: TOOL_CACHE,
    pathOf,
    hostFile: (path) => hostFileOf(folder, path),
    start: (command) => connection.start(command),
    close: () => connection.close(),
  };
}

function jobMounts(folder: JobFolder): string[] {
  const writable = {
    ...Object.fromEntries(WRITABLE_PARTS.map((part) => [`${JOB_ROOT}/${part}`, folder.path(part)])),
    [HOME]: folder.home,
    [TOOL_CACHE]: folder.toolCache("container"),
  };
  const given = {
    [`${JOB_ROOT}/runner`]: folder.path("runner"),
    "/github/workflow/event.json": folder.path("runner", "event.json"),
  };
  return [...mountFlags(writable, "rw"), ...mountFlags(given, "ro")];
}

/** For variables that may hold paths as they are spelled elsewhere. */
export function respelled(env: Record<string, string>, respell: (value: string) => string): Record<string, string> {
  return Object.fromEntries(Object.entries(env).map(([name, value]) => [name, respell(value)]));
}

function pathInContainer(folder: JobFolder, hostPath: string): string {
  if (isInside(folder.root, hostPath)) return join(JOB_ROOT, relative(folder.root, hostPath));
  return join(KIT_PACKAGE, relative(packageRoot(), hostPath));
}

/** The container may have made any part of the path a link, which on the host would lead elsewhere. */
function hostFileOf(folder: JobFolder, path: string): string {
  const inJob = isInside(HOME, path) ? join("home", relative(HOME, path)) : relative(JOB_ROOT, path);
  const file = isInside(folder.root, join(folder.root, inJob)) && realpathSync(join(folder.root, inJob));
  if (file && WRITABLE_PARTS.some((part) => isInside(folder.path(part), file))) return file;
  throw new TrunksError("invalid", `The runner cannot read ${path}, which is outside the job's folders.`);
}
