import { mkdir, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import * as v from "valibot";
import { TrunksError } from "../../../lib/errors.ts";
import type { Container } from "../../workflow/containers.ts";
import type { JobFolder } from "../job-folder.ts";
import { LineCutter } from "../lines.ts";
import type { JobLogger } from "../log.ts";
import { runTool, type ToolOptions } from "../process.ts";
import { findProgram } from "../programs.ts";

const Words = v.nullish(v.array(v.string()), []);
const Image = v.object({ Id: v.string(), Config: v.nullish(v.object({ Entrypoint: Words, Cmd: Words }), {}) });
export type Image = v.InferOutput<typeof Image>;

/** Marks the images that runners build. */
const BUILT_LABEL = "trunks.built=action";

/** The label on every container, network and volume of one job. */
export function jobLabel(folder: JobFolder): string {
  return `trunks.job=${folder.id}`;
}

/** The engine's command: the one given, or else the first of the two that is installed. */
export function findEngine(given: string | undefined): string {
  if (process.platform !== "linux") throw new TrunksError("unsupported", "Containers need a runner on Linux.");
  const found = given ?? findProgram("docker", process.env.PATH) ?? findProgram("podman", process.env.PATH);
  if (found) return found;
  throw new TrunksError("unsupported", "Containers need docker or podman, and the runner has neither on its PATH.");
}

/** Docker or Podman, through its command. It runs with the runner's environment, never with a job's. */
export class Engine {
  readonly program: string;
  readonly #folder: JobFolder;
  readonly #log: JobLogger;
  #isPodman: Promise<boolean> | undefined;

  constructor(program: string | undefined, folder: JobFolder, log: JobLogger) {
    this.program = findEngine(program);
    this.#folder = folder;
    this.#log = log;
  }

  run(args: readonly string[], options?: ToolOptions): Promise<string> {
    return runTool(this.program, args, options);
  }

  /** `docker` may be Podman by another name. */
  isPodman(): Promise<boolean> {
    this.#isPodman ??= this.run(["--version"]).then((version) => /podman/i.test(version));
    return this.#isPodman;
  }

  /** Creates a resource that is removed with the job. It cannot be cancelled, or it might appear after the cleanup. */
  create(kind: "container" | "network" | "volume", args: readonly string[]): Promise<string> {
    this.#folder.note({ engine: this.program });
    return this.run([kind, "create", "--label", jobLabel(this.#folder), ...args]);
  }

  async inspect<Schema extends v.GenericSchema>(
    kind: "container" | "image",
    name: string,
    schema: Schema,
  ): Promise<v.InferOutput<Schema>> {
    return v.parse(schema, JSON.parse(await this.run([kind, "inspect", name]))[0]);
  }

  /** Runs the engine with its output in a group of the job's log. */
  async show(title: string, args: readonly string[], options: ToolOptions = {}): Promise<void> {
    const lines = new LineCutter(this.#log.masker, (text) => this.#log.write(text));
    this.#log.write(title, "##[group]");
    try {
      await this.run(args, { ...options, onOutput: (bytes) => lines.write(bytes) });
    } finally {
      lines.end();
      this.#log.write("", "##[endgroup]");
    }
  }

  /** Pulls the image unless the engine has it. */
  async image({ image, credentials }: Pick<Container, "image" | "credentials">, signal: AbortSignal): Promise<Image> {
    if (!/^\w\S*$/.test(image)) throw new TrunksError("invalid", `"${image}" is not the name of an image.`);
    const present = await this.inspect("image", image, Image).catch(() => undefined);
    if (present) return present;
    const name = qualifiedName(image);
    const config = join(this.#folder.root, "registry");
    try {
      const env = credentials && (await loginEnvironment(config, name, credentials));
      await this.show(`Pull ${name}`, ["pull", name], { env, signal });
    } finally {
      await rm(config, { recursive: true, force: true });
    }
    return this.inspect("image", name, Image);
  }

  /** Builds a Dockerfile in its folder. The tag keeps the layers for the next job. The tag's old image is pruned. */
  async build(dockerfile: string, tag: string, signal: AbortSignal): Promise<Image> {
    const flags = ["--force-rm", "--label", BUILT_LABEL, "--tag", tag, "--file", dockerfile];
    await this.show("Build the action's image", ["build", ...flags, join(dockerfile, "..")], { signal });
    // Docker refuses while another job prunes.
    await this.run(["image", "prune", "--force", "--filter", `label=${BUILT_LABEL}`]).catch(() => {});
    return this.inspect("image", tag, Image);
  }
}

/** Adds `docker.io/` to a name without a registry. Podman does not assume it, and reads `dir:/path` as a folder. */
export function qualifiedName(image: string): string {
  return /^([\w-]+(\.[\w-]+)+(:\d+)?|[\w-]+:\d+|localhost)\//.test(image) ? image : `docker.io/${image}`;
}

/** Credentials go in a file of their own, so that they are on no command line and the runner's user stays logged out. */
async function loginEnvironment(
  folder: string,
  image: string,
  { username, password }: NonNullable<Container["credentials"]>,
): Promise<NodeJS.ProcessEnv> {
  const host = image.slice(0, image.indexOf("/"));
  const registry = host === "docker.io" ? "https://index.docker.io/v1/" : host;
  const file = join(folder, "config.json");
  const auth = Buffer.from(`${username}:${password}`).toString("base64");
  await mkdir(folder, { mode: 0o700 });
  await writeFile(file, JSON.stringify({ auths: { [registry]: { auth } } }));
  return { ...process.env, DOCKER_CONFIG: folder, REGISTRY_AUTH_FILE: file };
}
