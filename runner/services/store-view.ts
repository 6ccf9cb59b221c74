import { PULLS, RUNS } from "../../lib/ci/ci.ts";
import { CI_SETTINGS } from "../../lib/ci/settings.ts";
import { TrunksError } from "../../lib/errors.ts";
import { entryNumber, MAX_ENTRY_BYTES } from "../../lib/journal/entry.ts";
import { SNAPSHOT_KEY } from "../../lib/journal/snapshot.ts";
import { createMutex } from "../../lib/mutex.ts";
import { isTipPackId } from "../../lib/objects/tip-pack.ts";
import { collect } from "../../lib/store/body.ts";
import { checkKey, checkPrefix } from "../../lib/store/keys.ts";
import type { ByteStream, ListOptions, ListPage, ReadOptions } from "../../lib/store/store.ts";
import { relayEntry, TrunkRepo } from "../../lib/trunk/index.ts";
import type { JobSession } from "./session.ts";

const REPOS_PREFIX = "trunks/";
const SEGMENT_KEY = /^segments\/([0-9a-f]{32})$/;

/** The storage as one job sees it: its own repo and no other. The only change that it can make is a push. */
export class JobStoreView {
  readonly #session: JobSession;
  readonly #trunk: TrunkRepo;
  readonly #trunkPrefix: string;
  readonly #ciPrefix: string;
  readonly #relayMutex = createMutex();

  constructor(session: JobSession) {
    this.#session = session;
    this.#trunk = new TrunkRepo(session.storage, session.grant.repo);
    this.#trunkPrefix = `${REPOS_PREFIX}${this.#trunk.folder}/`;
    this.#ciPrefix = this.#trunkPrefix.replace(/\.trunk\/$/, ".ci/");
  }

  async read(key: string, options: ReadOptions): Promise<ByteStream | undefined> {
    checkKey(key);
    return this.#session.storage.reposStore.read(this.#readable(key), options);
  }

  async list(prefix: string, options: ListOptions): Promise<ListPage> {
    checkPrefix(prefix);
    if (options.folders && this.#trunkPrefix.startsWith(prefix) && prefix !== this.#trunkPrefix) {
      return { keys: [], folders: [this.#trunkPrefix.slice(0, this.#trunkPrefix.indexOf("/", prefix.length) + 1)] };
    }
    const { keys, folders, cursor } = await this.#session.storage.reposStore.list(this.#readable(prefix), options);
    return {
      keys: keys.map((listed) => ({ ...listed, key: REPOS_PREFIX + listed.key })),
      folders: folders.map((folder) => REPOS_PREFIX + folder),
      cursor,
    };
  }

  async write(key: string, body: ByteStream): Promise<void> {
    const inner = this.#writable(key);
    // The runner writes the snapshot, from entries that it has vetted.
    if (inner === SNAPSHOT_KEY) return;
    const id = segmentIn(inner);
    if (await this.#trunk.store.create(inner, body)) return;
    // The segment exists. Unless the repo already uses it, the client is retrying an upload whose reply was lost. Its
    // hash is checked when an entry names it.
    const { segments, retired } = await this.#trunk.require();
    if (retired.has(id) || segments.some((segment) => segment.id === id)) throw notAPush();
  }

  async create(key: string, body: ByteStream): Promise<boolean> {
    const number = entryNumber(this.#writable(key));
    if (number === undefined) throw notAPush();
    const bytes = await collect(body, MAX_ENTRY_BYTES);
    return this.#relayMutex(() => {
      this.#session.signal.throwIfAborted();
      return relayEntry(this.#trunk, number, bytes);
    });
  }

  /** A failed push deletes its segment. Another job may have named it meanwhile, so this leaves it to maintenance. */
  async delete(key: string): Promise<void> {
    segmentIn(this.#writable(key));
  }

  /** Throws unless the job may read the key. Returns the key relative to `trunks/`. */
  #readable(key: string): string {
    const open = [this.#trunkPrefix, this.#ciPrefix + RUNS, this.#ciPrefix + PULLS, this.#ciPrefix + CI_SETTINGS];
    if (open.some((prefix) => key.startsWith(prefix))) return key.slice(REPOS_PREFIX.length);
    const isCi = key.startsWith(this.#ciPrefix);
    const opens = isCi ? "the runs of its repo, but not their logs, secrets, caches or artifacts" : "no other repo";
    throw new TrunksError("denied", `this job belongs to repo "${this.#trunk.name}", and its token opens ${opens}.`);
  }

  /** Throws unless the job may write the key. Returns the key relative to the repo's trunk. */
  #writable(key: string): string {
    checkKey(key);
    this.#readable(key);
    if (!key.startsWith(this.#trunkPrefix)) throw notAPush();
    if (this.#session.grant.writable) return key.slice(this.#trunkPrefix.length);
    const remedy = "To let it push, add permissions: contents: write to the job or its workflow.";
    throw new TrunksError("denied", `this job may only read repo "${this.#trunk.name}". ${remedy}`);
  }
}

function segmentIn(key: string): string {
  const id = SEGMENT_KEY.exec(key)?.[1];
  if (!id || isTipPackId(id)) throw notAPush();
  return id;
}

function notAPush(): TrunksError {
  return new TrunksError("denied", "a job may push to its repo, but change nothing else in the storage.");
}
