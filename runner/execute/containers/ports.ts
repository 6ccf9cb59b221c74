import type { Container } from "../../workflow/containers.ts";
import { errorAt } from "../../workflow/template.ts";

/** `[[address:]outer:]inner[/protocol]` */
const MAPPING = /^(?:(?:.*:)?(\d*):)?(\d+)(?:\/\w+)?$/;
/** The first port to try when the workflow names none. Engines start here too. */
const FIRST_CHOSEN = 32_768;
const LAST_PORT = 65_535;

/** For the host executor. The engine's default is every address, which would open a test database to the network. */
export function publishFlag(port: string): string {
  const colons = port.split(":").length - 1;
  return `--publish=${colons === 0 ? `127.0.0.1::${port}` : colons === 1 ? `127.0.0.1:${port}` : port}`;
}

/**
 * For the container executor, which publishes nothing on the runner's machine. Returns, for each service, a map from
 * its own ports to the ports at which the job's container offers them.
 */
export function assignPorts(services: [string, Container][]): Record<string, Record<string, string>> {
  const wanted = services.map(([name, { ports, at }]) => {
    const mappings = ports.map((port) => {
      const [, outer = "", inner] = MAPPING.exec(port) ?? [];
      if (inner && Math.max(Number(outer), Number(inner)) <= LAST_PORT) return { outer: Number(outer), inner };
      throw errorAt(at, `The service ${name} has the port "${port}". Write single ports, as 5432 or 15432:5432.`);
    });
    return { name, mappings };
  });
  const taken = new Set(wanted.flatMap(({ mappings }) => mappings.map(({ outer }) => outer)));
  let next = FIRST_CHOSEN;
  const choose = (): number => {
    while (taken.has(next)) next++;
    return next++;
  };
  const assign = (mappings: { outer: number; inner: string }[]): Record<string, string> =>
    Object.fromEntries(mappings.map(({ outer, inner }) => [inner, String(outer || choose())]));
  return Object.fromEntries(wanted.map(({ name, mappings }) => [name, assign(mappings)]));
}
