import { rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import * as v from "valibot";
import { TrunksError } from "../../../lib/errors.ts";
import type { Container } from "../../workflow/containers.ts";
import { errorAt } from "../../workflow/template.ts";
import type { JobResources } from "../resources.ts";
import { splitWords } from "../shell.ts";
import type { Engine } from "./engine.ts";

const POLL = 500;
/** The engines' defaults. Durations are in nanoseconds. */
const HEALTH_DEFAULTS = { Interval: 30e9, Retries: 3 };

const Health = v.nullish(v.object({ Status: v.string() }));
const Count = v.optional(v.number(), 0);
const Inspected = v.object({
  State: v.object({ Running: v.boolean(), Health, Healthcheck: Health }),
  Config: v.object({
    Healthcheck: v.nullish(
      v.object({ Test: v.nullish(v.array(v.string()), []), Interval: Count, Retries: Count, StartPeriod: Count }),
    ),
  }),
  NetworkSettings: v.object({
    Ports: v.nullish(v.record(v.string(), v.nullable(v.array(v.object({ HostPort: v.string() })))), {}),
    Networks: v.nullish(v.record(v.string(), v.object({ IPAddress: v.optional(v.string(), "") })), {}),
  }),
});

export interface ServiceContainer {
  name: string;
  id: string;
}

/** How a service that is ready can be reached. */
export interface ServiceAddress {
  /** On the job's network. */
  address: string | undefined;
  /** From each published port of the container to the host's. */
  published: Record<string, string>;
}

/** `flags` are those of its options, ports, volumes and network. */
export async function createService(
  job: JobResources,
  engine: Engine,
  service: { name: string; container: Container; flags: string[] },
  signal: AbortSignal,
): Promise<ServiceContainer> {
  const { name, container, flags } = service;
  const image = await engine.image(container, signal);
  const variables = Object.entries(container.env).map(([key, value]) => `${key}=${value}`);
  // A file keeps secrets off the command line, but cannot hold a value of several lines.
  const long = variables.filter((variable) => /[\r\n]/.test(variable));
  if (long.some((variable) => job.log.masker.holdsSecret(variable))) {
    throw errorAt(container.at, `A variable of the service ${name} holds a secret and a line break. Encode it first.`);
  }
  const file = join(job.folder.root, "service.env");
  await writeFile(file, variables.filter((variable) => !long.includes(variable)).join("\n"), { mode: 0o600 });
  const id = await engine.create("container", [
    ...flags,
    ...[`--network-alias=${name}`, `--env-file=${file}`, ...long.map((variable) => `--env=${variable}`)],
    ...(container.entrypoint ? [`--entrypoint=${container.entrypoint}`] : []),
    ...[image.Id, ...splitWords(container.command)],
  ]);
  await rm(file);
  return { name, id };
}

/** Waits until the service's health check passes, if it has one. */
export async function awaitService(
  engine: Engine,
  { name, id }: ServiceContainer,
  signal: AbortSignal,
): Promise<ServiceAddress> {
  const started = performance.now();
  for (;;) {
    const { State, Config, NetworkSettings } = await engine.inspect("container", id, Inspected);
    const check = Config.Healthcheck;
    const status = (State.Health ?? State.Healthcheck)?.Status;
    const hasCheck = check?.Test[0] !== undefined && check.Test[0] !== "NONE";
    if (!check || !hasCheck || status === "healthy") return addressOf(NetworkSettings);
    if (!State.Running) throw new TrunksError("invalid", `The service ${name} stopped before it was healthy.`);

    const graceNanoseconds =
      check.StartPeriod + (check.Interval || HEALTH_DEFAULTS.Interval) * (check.Retries || HEALTH_DEFAULTS.Retries);
    if (status === "unhealthy" && performance.now() - started > graceNanoseconds / 1e6) {
      throw new TrunksError("invalid", `The service ${name} is unhealthy: its health check keeps failing.`);
    }
    // Podman leaves health checks to systemd, which may be absent, so we run them. Ours come faster than the check's
    // interval, so "unhealthy" counts only after the grace period above.
    const runCheck = (): Promise<unknown> => engine.run(["healthcheck", "run", id], { signal }).catch(() => undefined);
    const passed = (await engine.isPodman()) && (await runCheck()) !== undefined;
    if (!passed) await setTimeout(POLL, undefined, { signal });
  }
}

function addressOf({ Ports, Networks }: v.InferOutput<typeof Inspected>["NetworkSettings"]): ServiceAddress {
  const published = Object.entries(Ports).flatMap(([port, bindings]) =>
    bindings?.[0] ? [[port.replace(/\/.*/, ""), bindings[0].HostPort]] : [],
  );
  return { address: Object.values(Networks)[0]?.IPAddress || undefined, published: Object.fromEntries(published) };
}
