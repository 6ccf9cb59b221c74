import { realpathSync } from "node:fs";
import { join, relative } from "node:path";
import { TrunksError } from "../../../lib/errors.ts";
import { packageRoot } from "../../../lib/installation.ts";
import { isInside } from "../../../lib/paths.ts";
import { type JobFolder, WRITABLE_PARTS } from "../job-folder.ts";
import { type ProcessHost, proxyVariables } from "../process-host.ts";
import { userProgramFolders } from "../programs.ts";
import type { JobResources } from "../resources.ts";
import { AgentConnection } from "./connection.ts";
import type { Engine, Image } from "./engine.ts";
import { type HostToolMounts, MOUNTED_PACKAGE, MOUNTED_PROGRAMS, mountFlags } from "./host-tools.ts";
import type { Relay } from "./protocol.ts";

/** Where a container finds the parts of the job's folder. */
export const JOB_ROOT = "/__w";
export const HOME = "/github/home";
/** The toolchains that `setup-*` actions download are built for this path. */
const TOOL_CACHE = "/opt/hostedtoolcache";

/** A container that runs steps: the job's, or a Docker action's. */
export interface StepContainer extends ProcessHost {
  id: string;
  close(): Promise<void>;
}

export interface StepContainerOptions {
  engine: Engine;
  hostTools: HostToolMounts;
  image: Image;
  /** For the engine's `create`. */
  flags: string[];
  /** Overrides the image's environment. */
  env: Record<string, string>;
  /** In addition to the relay to the job service. */
  relays?: Relay[];
  /** It stands in for one of GitHub's machines, since the job names no container. */
  isMachine?: boolean;
  signal: AbortSignal;
}

/** The socket that leads a container to the job service. */
export function servicePath(folder: JobFolder): string {
  return folder.path("runner", "service");
}

export async function startStepContainer(job: JobResources, options: StepContainerOptions): Promise<StepContainer> {
  const { engine, hostTools, image, flags, signal } = options;
  const { folder } = job;
  const pathOf = (path: string): string => pathInContainer(folder, path);
  const { access } = job.options;
  const toService: Relay[] = access ? [{ port: access.port, target: { path: pathOf(servicePath(folder)) } }] : [];
  const [entrypoint = "", ...args] = [...hostTools.node, `${MOUNTED_PACKAGE}/dist/agent.js`];

  folder.note({ image: image.Id });
  const id = await engine.create("container", [
    ...flags,
    ...["--interactive", "--workdir", pathOf(job.hostWorkspace), ...jobMounts(folder), ...hostTools.mounts],
    // SELinux would forbid the mounts, and the host's own programs cannot be given a container's label.
    ...["--security-opt", "label=disable", "--entrypoint", entrypoint],
    ...[image.Id, ...args, pathOf(folder.pipe), JSON.stringify([...toService, ...(options.relays ?? [])])],
  ]);
  const connection = new AgentConnection(engine.program, id);
  const { env: own, hasBash } = await connection.ready(signal);
  const env: Record<string, string> = { ...own, ...proxyVariables(), HOME, ...options.env };
  const userFolders = options.isMachine ? userProgramFolders(HOME) : [];
  const PATH = [`${MOUNTED_PACKAGE}/dist/bin`, ...userFolders, env.PATH, MOUNTED_PROGRAMS].filter(Boolean).join(":");
  return {
    id,
    env: { ...env, PATH },
    node: hostTools.node,
    actionNodes: hostTools.actionNodes,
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

/** Applies a translation of paths to the value of every variable. */
export function translateValues(
  env: Record<string, string>,
  translate: (value: string) => string,
): Record<string, string> {
  return Object.fromEntries(Object.entries(env).map(([name, value]) => [name, translate(value)]));
}

function pathInContainer(folder: JobFolder, hostPath: string): string {
  if (isInside(folder.root, hostPath)) return join(JOB_ROOT, relative(folder.root, hostPath));
  return join(MOUNTED_PACKAGE, relative(packageRoot(), hostPath));
}

/** The container may have made any part of the path a symlink, which on the host could point outside the job. */
function hostFileOf(folder: JobFolder, path: string): string {
  const inJob = isInside(HOME, path) ? join("home", relative(HOME, path)) : relative(JOB_ROOT, path);
  const file = isInside(folder.root, join(folder.root, inJob)) && realpathSync(join(folder.root, inJob));
  if (file && WRITABLE_PARTS.some((part) => isInside(folder.path(part), file))) return file;
  throw new TrunksError("invalid", `The runner cannot read ${path}, which is outside the job's folders.`);
}
