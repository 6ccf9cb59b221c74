import { PULLS, RUNS } from "../../lib/ci/ci.ts";
import { CI_SETTINGS } from "../../lib/ci/settings.ts";
import { TrunksError } from "../../lib/errors.ts";
import { entryNumber, MAX_ENTRY_BYTES } from "../../lib/journal/entry.ts";
import { SNAPSHOT_KEY } from "../../lib/journal/snapshot.ts";
import { createMutex } from "../../lib/mutex.ts";
import { collect } from "../../lib/store/body.ts";
import { checkKey, checkPrefix } from "../../lib/store/keys.ts";
import type { ByteStream, ListOptions, ListPage, ReadOptions } from "../../lib/store/store.ts";
import { relayEntry } from "../../lib/trunk/relay.ts";
import type { Trunk } from "../../lib/trunk/trunk.ts";
import type { Admission } from "./admission.ts";

const SHELF = "trunks/";
const SEGMENT_KEY = /^segments\/([0-9a-f]{32})$/;

/** The storage as one job sees it: its own repo and no other. All that it can change, it changes by pushing. */
export class RepoView {
  readonly #admission: Admission;
  readonly #trunk: Trunk;
  readonly #trunkPrefix: string;
  readonly #ciPrefix: string;
  readonly #relayMutex = createMutex();

  constructor(admission: Admission) {
    this.#admission = admission;
    this.#trunk = admission.storage.trunk(admission.grant.repo);
    this.#trunkPrefix = `${SHELF}${this.#trunk.folder}/`;
    this.#ciPrefix = this.#trunkPrefix.replace(/\.trunk\/$/, ".ci/");
  }

  async read(key: string, options: ReadOptions): Promise<ByteStream | undefined> {
    checkKey(key);
    return this.#admission.storage.shelf.read(this.#readable(key), options);
  }

  async list(prefix: string, options: ListOptions): Promise<ListPage> {
    checkPrefix(prefix);
    if (options.folders && this.#trunkPrefix.startsWith(prefix) && prefix !== this.#trunkPrefix) {
      return { keys: [], folders: [this.#trunkPrefix.slice(0, this.#trunkPrefix.indexOf("/", prefix.length) + 1)] };
    }
    const { keys, folders, cursor } = await this.#admission.storage.shelf.list(this.#readable(prefix), options);
    return {
      keys: keys.map((listed) => ({ ...listed, key: SHELF + listed.key })),
      folders: folders.map((folder) => SHELF + folder),
      cursor,
    };
  }

  async write(key: string, body: ByteStream): Promise<void> {
    const inner = this.#writable(key);
    // The runner writes the snapshot, from entries that it has vetted.
    if (inner === SNAPSHOT_KEY) return;
    const id = segmentIn(inner);
    if (await this.#trunk.store.create(inner, body)) return;
    // Unless it is the repo's, this is an upload whose reply was lost. Its hash is checked when an entry names it.
    const { segments, retired } = await this.#trunk.require();
    if (retired.has(id) || segments.some((segment) => segment.id === id)) throw onlyPushes();
  }

  async create(key: string, body: ByteStream): Promise<boolean> {
    const number = entryNumber(this.#writable(key));
    if (number === undefined) throw onlyPushes();
    const bytes = await collect(body, MAX_ENTRY_BYTES);
    const relay = (): Promise<boolean> => {
      this.#admission.signal.throwIfAborted();
      return relayEntry(this.#trunk, number, bytes);
    };
    return this.#relayMutex(relay);
  }

  /** A push that failed takes its segment back. Another job may have named it meanwhile, so it is left to upkeep. */
  async delete(key: string): Promise<void> {
    segmentIn(this.#writable(key));
  }

  /** The key on the shelf. */
  #readable(key: string): string {
    const open = [this.#trunkPrefix, this.#ciPrefix + RUNS, this.#ciPrefix + PULLS, this.#ciPrefix + CI_SETTINGS];
    if (open.some((prefix) => key.startsWith(prefix))) return key.slice(SHELF.length);
    const isCi = key.startsWith(this.#ciPrefix);
    const opens = isCi ? "the runs of its repo, but not their logs, secrets, caches or artifacts" : "no other repo";
    throw new TrunksError("denied", `this job belongs to repo "${this.#trunk.name}", and its token opens ${opens}.`);
  }

  /** The key in the trunk. */
  #writable(key: string): string {
    checkKey(key);
    this.#readable(key);
    if (!key.startsWith(this.#trunkPrefix)) throw onlyPushes();
    if (this.#admission.grant.writable) return key.slice(this.#trunkPrefix.length);
    const remedy = "To let it push, add permissions: contents: write to the job or its workflow.";
    throw new TrunksError("denied", `this job may only read repo "${this.#trunk.name}". ${remedy}`);
  }
}

function segmentIn(key: string): string {
  const id = SEGMENT_KEY.exec(key)?.[1];
  if (!id) throw onlyPushes();
  return id;
}

function onlyPushes(): TrunksError {
  return new TrunksError("denied", "a job may push to its repo, but change nothing else in the storage.");
}
