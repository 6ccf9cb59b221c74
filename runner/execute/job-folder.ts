import { randomBytes } from "node:crypto";
import { chmodSync, mkdirSync, readFileSync, realpathSync, renameSync, writeFileSync } from "node:fs";
import { chmod, readdir, readFile, rename, rm, rmdir } from "node:fs/promises";
import { createServer, type Server } from "node:net";
import { hostname } from "node:os";
import { basename, dirname, join } from "node:path";
import * as v from "valibot";
import { parseJson } from "../../lib/ci/json.ts";
import { mapConcurrently } from "../../lib/concurrently.ts";
import { systemCode } from "../../lib/errors.ts";
import { isListening, listenAt } from "./sockets.ts";

/** The content of the owner file: what is needed to clean up after a job whose runner has died. */
const Ownership = v.object({
  job: v.pipe(v.string(), v.regex(/^[0-9a-f]{16}$/)),
  host: v.string(),
  boot: v.string(),
  /** Set before the job makes its first container. */
  engine: v.optional(v.string()),
  /** An image that ran with the job's folder mounted. It is used again to remove the files that root made there. */
  image: v.optional(v.string()),
});
export type Ownership = v.InferOutput<typeof Ownership>;

const OWNER_FILE = /^owner-([0-9a-f]{16})$/;

/** The parts that a job may write to. A container gets each as a mount of its own, and cannot replace one by a link. */
export const WRITABLE_PARTS = ["work", "temp", "home", "files", "actions"] as const;

/**
 * A job's folder, `<work folder>/jobs/<n>`. It takes the lowest free number, because build caches need the same paths
 * in every run. It holds a file `owner-<id>`, and the owning process listens at `<work folder>/owners/<id>` while it
 * lives. The folder appears with that file in it, and a takeover renames the file, so it never has two owners.
 */
export class JobFolder {
  readonly root: string;
  readonly #owner: Owner;
  #ownership: Ownership;

  private constructor(root: string, owner: Owner, ownership: Ownership) {
    this.root = root;
    this.#owner = owner;
    this.#ownership = ownership;
  }

  static async claim(workFolder: string): Promise<JobFolder> {
    const owner = await startOwner(workFolder);
    try {
      const ownership = { job: owner.id, host: hostname(), boot: bootId() };
      const jobs = join(realpathSync(workFolder), "jobs");
      const staged = join(jobs, `new-${owner.id}`);
      mkdirSync(staged, { recursive: true, mode: 0o700 });
      writeFileSync(join(staged, `owner-${owner.id}`), JSON.stringify(ownership));
      for (const part of [...WRITABLE_PARTS, "runner"]) makeFolder(join(staged, part), 0o755);
      return new JobFolder(moveToFreeNumber(staged), owner, ownership);
    } catch (error) {
      await owner.stop();
      throw error;
    }
  }

  /** Takes over a folder whose owner has died. On a shared disk, another machine's folder is left alone. */
  static async adopt(workFolder: string, root: string): Promise<JobFolder | undefined> {
    const file = (await readdir(root).catch(() => [])).find((name) => OWNER_FILE.test(name));
    if (!file) return undefined;
    const ownership = parseJson(Ownership, await readFile(join(root, file), "utf8").catch(() => undefined));
    const socket = join(workFolder, "owners", file.replace(OWNER_FILE, "$1"));
    const isOurs = ownership?.host === hostname() || (ownership?.boot !== "" && ownership?.boot === bootId());
    if (!ownership || !isOurs || (await isListening(socket))) return undefined;
    const owner = await startOwner(workFolder);
    try {
      await rename(join(root, file), join(root, `owner-${owner.id}`));
    } catch {
      await owner.stop();
      return undefined;
    }
    await rm(socket, { force: true });
    return new JobFolder(root, owner, ownership);
  }

  /** Marks the job's processes and containers. */
  get id(): string {
    return this.#ownership.job;
  }

  get ownership(): Ownership {
    return this.#ownership;
  }

  get home(): string {
    return this.path("home");
  }

  get pipe(): string {
    return this.path("runner", "output");
  }

  /** `runner` holds what the runner gives the job, and is read-only in a container. */
  path(part: (typeof WRITABLE_PARTS)[number] | "runner", ...rest: string[]): string {
    return join(this.root, part, ...rest);
  }

  /** Kept after the job. Each folder number has its own, since an action that installs a tool first deletes it. */
  toolCache(executor: "host" | "container"): string {
    return join(this.root, "..", "..", "tools", executor, basename(this.root));
  }

  note(facts: Pick<Ownership, "engine" | "image">): void {
    this.#ownership = { ...this.#ownership, ...facts };
    writeFileSync(join(this.root, "noted"), JSON.stringify(this.#ownership));
    renameSync(join(this.root, "noted"), this.#ownerFile);
  }

  /** Removes all that the job made. Throws if some of it belongs to another user. */
  async empty(): Promise<void> {
    const paths = (await readdir(this.root)).map((name) => join(this.root, name));
    const parts = paths.filter((path) => path !== this.#ownerFile);
    await mapConcurrently(parts, parts.length, removeTree);
  }

  /** Ends the ownership. A folder that could not be emptied stays, so that a later cleanup tries again. */
  async release(): Promise<void> {
    if ((await readdir(this.root).catch(() => [])).length === 1) {
      await rm(this.#ownerFile, { force: true });
      // Another job may already have claimed this number.
      await rmdir(this.root).catch(() => {});
    }
    await this.#owner.stop();
  }

  get #ownerFile(): string {
    return join(this.root, `owner-${this.#owner.id}`);
  }
}

/** Sets exactly this mode, whatever the umask, since a container may run as any user. New parents are private. */
export function makeFolder(path: string, mode: number): void {
  if (mkdirSync(path, { recursive: true, mode: 0o700 }) !== undefined) chmodSync(path, mode);
}

/** Also removes folders that were made read-only, as Go's module cache is. */
export async function removeTree(path: string): Promise<void> {
  const remove = (): Promise<void> => rm(path, { recursive: true, force: true, maxRetries: 2 });
  await remove().catch(() => makeWritable(path).then(remove));
}

async function makeWritable(folder: string): Promise<void> {
  await chmod(folder, 0o777).catch(() => {});
  const entries = await readdir(folder, { withFileTypes: true }).catch(() => []);
  for (const entry of entries) if (entry.isDirectory()) await makeWritable(join(folder, entry.name));
}

interface Owner {
  id: string;
  stop(): Promise<void>;
}

async function startOwner(workFolder: string): Promise<Owner> {
  const id = randomBytes(8).toString("hex");
  const path = join(workFolder, "owners", id);
  mkdirSync(dirname(path), { recursive: true, mode: 0o700 });
  const server: Server = createServer((socket) => socket.destroy());
  await listenAt(server, path);
  const stop = async (): Promise<void> => {
    server.close();
    await rm(path, { force: true });
  };
  return { id, stop };
}

function moveToFreeNumber(staged: string): string {
  for (let number = 1; ; number++) {
    const root = join(dirname(staged), String(number));
    try {
      renameSync(staged, root);
      return root;
    } catch (error) {
      if (!["ENOTEMPTY", "EEXIST", "ENOTDIR"].includes(systemCode(error) ?? "")) throw error;
    }
  }
}

/** The kernel's boot id, which is the same in every container of one machine, whatever its host name. */
function bootId(): string {
  try {
    return readFileSync("/proc/sys/kernel/random/boot_id", "utf8").trim();
  } catch {
    return "";
  }
}
