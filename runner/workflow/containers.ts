import { evaluate, expectStrings, expectText, expectTexts, isNothing, unexpected } from "./evaluate.ts";
import type { EvalScope } from "./expression.ts";
import { errorAt, type FilePosition, isValues, type Template, type Value, type Values } from "./template.ts";

export interface Container {
  at: FilePosition;
  /** Without `docker://`. */
  image: string;
  env: Record<string, string>;
  ports: string[];
  volumes: string[];
  /** These three are as written: split them into words as a shell would. The last two are a service's only. */
  options: string;
  entrypoint: string;
  command: string;
  credentials?: { username: string; password: string };
}

/** `undefined` if there is none. As on GitHub, an empty image means none. */
export function evaluateContainer(template: Template | undefined, scope: EvalScope): Container | undefined {
  return template && containerOf(evaluate(template, scope), template.at);
}

/** By name, without those whose image is empty. */
export function evaluateServices(template: Template | undefined, scope: EvalScope): Record<string, Container> {
  const services = template && evaluate(template, scope);
  if (!template || isNothing(services)) return {};
  if (!isValues(services)) throw unexpected("a map of services", services, template.at);
  const entries = Object.entries(services).flatMap(([name, value]): [string, Container][] => {
    const container = containerOf(value, template.at);
    return container ? [[name, container]] : [];
  });
  return Object.fromEntries(entries);
}

function containerOf(value: Value | undefined, at: FilePosition): Container | undefined {
  const fields: Values = isValues(value) ? value : { image: value };
  const image = expectText(fields.image, at).replace(/^docker:\/\//, "");
  if (image === "") return undefined;
  if (!/^\w\S*$/.test(image)) {
    throw errorAt(at, "The image's name must start with a letter or digit, and hold no space.");
  }
  const { username, password } = expectStrings(fields.credentials, at);
  return {
    at,
    image,
    env: expectStrings(fields.env, at),
    ports: expectTexts(fields.ports, at),
    volumes: expectTexts(fields.volumes, at),
    options: expectText(fields.options, at),
    entrypoint: expectText(fields.entrypoint, at),
    command: expectText(fields.command, at),
    credentials: username && password ? { username, password } : undefined,
  };
}
