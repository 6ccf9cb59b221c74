import { chmodSync, writeFileSync } from "node:fs";
import type { Server } from "node:net";
import { dirname, join } from "node:path";
import { TrunksError } from "../../../lib/errors.ts";
import { type Container, evaluateContainer, evaluateServices } from "../../workflow/containers.ts";
import type { EvalScope } from "../../workflow/expression.ts";
import type { Values } from "../../workflow/template.ts";
import { makeFolder, WRITABLE_PARTS } from "../job-folder.ts";
import type { JobResources } from "../resources.ts";
import { createRelay, listenAt } from "../sockets.ts";
import { Engine, type Image } from "./engine.ts";
import { containerFlags } from "./flags.ts";
import { type HostToolMounts, prepareHostTools, writeSudoShim } from "./host-tools.ts";
import { assignPorts } from "./ports.ts";
import type { Relay } from "./protocol.ts";
import { awaitService, createService, type ServiceContainer } from "./services.ts";
import {
  JOB_ROOT,
  type StepContainer,
  type StepContainerOptions,
  servicePath,
  startStepContainer,
  translateValues,
} from "./step-container.ts";

const SERVICE_LOG_LINES = 1000;

/** The containers of one job. Nothing here touches the engine until one is needed. */
export class JobContainers {
  /** The `container` and `services` of the `job` context. */
  context: Values = {};
  /** The images of Docker actions, so that each is built once a job. */
  readonly built = new Map<string, Image>();
  readonly #job: JobResources;
  readonly #services: ServiceContainer[] = [];
  readonly #volumes = new Set<string>();
  /** The flags that attach a container to the services' network. */
  readonly #networkFlags: string[] = [];
  /** Relays that offer the services' ports on `localhost`, in a container that stands in for a machine. */
  readonly #relays: Relay[] = [];
  #engine: Engine | undefined;
  #hostTools: Promise<HostToolMounts> | undefined;
  #relay: Server | undefined;
  #own: StepContainer | undefined;

  constructor(job: JobResources) {
    this.#job = job;
  }

  get areWanted(): boolean {
    const { plan, options } = this.#job;
    return Boolean(plan.container || plan.services) || options.settings.executor === "container";
  }

  get engine(): Engine {
    this.#engine ??= new Engine(this.#job.options.settings.engine, this.#job.folder, this.#job.log);
    return this.#engine;
  }

  /** Starts the services and waits for them. Then starts and returns the container for the steps, if there is one. */
  async start(scope: EvalScope, signal: AbortSignal): Promise<{ container: StepContainer; image: string } | undefined> {
    const job = this.#job;
    const services = Object.entries(evaluateServices(job.plan.services, scope));
    const container = evaluateContainer(job.plan.container, scope);
    const name = container?.image ?? this.#imageOfLabels();
    const flags = container ? await this.#flagsOf(container) : [];
    const network = services.length > 0 ? await this.#startServices(services, signal) : "";
    this.context = { ...this.context, container: { network } };
    if (!name) return undefined;
    const image = await this.engine.image({ image: name, credentials: container?.credentials }, signal);
    const env = translateValues(container?.env ?? {}, (value) =>
      value.replaceAll(`${job.folder.root}/`, `${JOB_ROOT}/`),
    );
    const relays = container ? [] : this.#relays;
    this.#own = await this.startForSteps({ image, flags, env, relays, isMachine: !container, signal });
    this.context = { ...this.context, container: { id: this.#own.id, network } };
    if (!container) writeSudoShim(job.folder);
    // As on GitHub, only a container that stands in for a machine has Bash as its default.
    return { container: container ? { ...this.#own, shell: "sh" } : this.#own, image: name };
  }

  async startForSteps(options: Omit<StepContainerOptions, "engine" | "hostTools">): Promise<StepContainer> {
    const { engine } = this;
    this.#hostTools ??= this.#prepare();
    const flags = [...options.flags, ...this.#networkFlags];
    return startStepContainer(this.#job, { ...options, engine, hostTools: await this.#hostTools, flags });
  }

  /** Logs what the services printed, and stops the job's container. `clearJob` removes the containers. */
  async close(): Promise<void> {
    this.#relay?.close();
    await this.#own?.close();
    for (const { name, id } of this.#services) {
      await this.engine.show(`Log of the service ${name}`, ["logs", `--tail=${SERVICE_LOG_LINES}`, id]);
    }
  }

  /** The image that the container executor has for the job's labels. Of those that match, the last one given wins. */
  #imageOfLabels(): string | undefined {
    const { settings } = this.#job.options;
    const { labels } = this.#job.plan;
    if (settings.executor === "host") return undefined;
    const matches = (pattern: string): boolean =>
      labels.some((label) => (pattern.endsWith("*") ? label.startsWith(pattern.slice(0, -1)) : label === pattern));
    const image = Object.entries(settings.images).findLast(([pattern]) => matches(pattern.toLowerCase()))?.[1];
    if (image) return image;
    const advice = `Give the job a container, or the runner --image ${labels[0] ?? "LABEL"}=IMAGE.`;
    throw new TrunksError("not_found", `The runner has no image for runs-on: ${labels.join(", ")}. ${advice}`);
  }

  async #startServices(services: [string, Container][], signal: AbortSignal): Promise<string> {
    const { folder, log, options } = this.#job;
    const assigned = options.settings.executor === "container" ? assignPorts(services) : {};
    const network = `trunks-${folder.id}`;
    await this.engine.create("network", [network]);
    for (const [name, container] of services) {
      const flags = [...(await this.#flagsOf(container)), `--network=${network}`];
      const service = await createService(this.#job, this.engine, { name, container, flags }, signal);
      await this.engine.run(["start", service.id]);
      this.#services.push(service);
    }
    const contexts: Record<string, Values> = {};
    this.#networkFlags.push(`--network=${network}`);
    for (const service of this.#services) {
      const { address, published } = await awaitService(this.engine, service, signal);
      const ports = assigned[service.name] ?? published;
      for (const [inner, outer] of Object.entries(ports)) {
        this.#relays.push({ port: Number(outer), target: { host: address ?? service.name, port: Number(inner) } });
      }
      log.write(`The service ${service.name} is ready`);
      contexts[service.name] = { id: service.id, network, ports };
      // Podman resolves names on a network only where a plugin for it is installed.
      if (address) this.#networkFlags.push(`--add-host=${service.name}:${address}`);
    }
    this.context = { services: contexts };
    return network;
  }

  async #flagsOf(container: Container): Promise<string[]> {
    const { folder, options } = this.#job;
    const rules = { confined: options.settings.executor === "container", volumePrefix: `trunks-${folder.id}-` };
    const { flags, volumes } = containerFlags(container, rules);
    for (const volume of volumes.filter((name) => !this.#volumes.has(name))) {
      this.#volumes.add(volume);
      await this.engine.create("volume", [volume]);
    }
    return flags;
  }

  async #prepare(): Promise<HostToolMounts> {
    const { folder, hostWorkspace, options } = this.#job;
    // A container may run as any user. This is done only now, since Ansible and Ruby distrust world-writable folders.
    const shared = [...WRITABLE_PARTS.map((part) => folder.path(part)), dirname(hostWorkspace), hostWorkspace];
    for (const path of shared) chmodSync(path, 0o777);
    makeFolder(folder.toolCache("container"), 0o777);
    // The container's user is seldom the one who owns the workspace, and Git would refuse to work in it.
    writeFileSync(join(folder.home, ".gitconfig"), "[safe]\n\tdirectory = *\n", { flag: "a" });
    if (options.access) {
      this.#relay = createRelay({ host: "127.0.0.1", port: options.access.port });
      await listenAt(this.#relay, servicePath(folder));
      chmodSync(servicePath(folder), 0o666);
    }
    return prepareHostTools(folder, options.settings.actionNodes);
  }
}
