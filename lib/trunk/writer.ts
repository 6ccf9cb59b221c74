import { allSettled } from "../concurrently.ts";
import { hasCode, TrunksError } from "../errors.ts";
import type { Entry } from "../journal/entry.ts";
import type { Appended, Proposal } from "../journal/journal.ts";
import { type Draft, type Segment, segmentKey } from "../objects/segment.ts";
import { bytesOf, sealDraft } from "../objects/segment-bytes.ts";
import type { Body, ByteStream, Store } from "../store/store.ts";
import { plural } from "../text.ts";
import { Announcement } from "./announcement.ts";
import { isSame, type MirrorAddress } from "./mirrors/address.ts";
import { MirrorCopy } from "./mirrors/copy.ts";
import { describeFailure, MirrorAhead, mirrorFailure, mirrorRefusal } from "./mirrors/failures.ts";
import { mirrorsForNewRepo, requireVerifiedMirror, type StorageMirror } from "./mirrors/records.ts";
import { restoreFromMirror } from "./mirrors/restore.ts";
import type { TrunkState } from "./state.ts";
import { type Mirror, segmentsAddedBy, type Transaction } from "./transaction.ts";
import type { Trunk } from "./trunk.ts";

/** After this long, look at the journal again before writing to it. */
const FRESH_MS = 5000;

export type Progress = (done: number, total: number) => void;

export interface WriterOptions {
  /** Mirrors of the storage, to be added if the repo lacks them. This machine's own are added anyway. */
  add?: readonly StorageMirror[];
  /** The names of mirrors to add even if they were removed. */
  revive?: readonly string[];
  /** For the few changes that a repo in the trash takes. */
  allowTrashed?: boolean;
}

/**
 * The one way to change a trunk. It keeps the order that makes a change safe: segments to every copy, then the entry
 * on the primary, then that entry to every mirror.
 */
export class Writer {
  readonly trunk: Trunk;
  /** What the user should be told about the mirrors, a sentence each. */
  readonly warnings: string[] = [];
  readonly #id: string;
  readonly #copy: string | undefined;
  readonly #allowTrashed: boolean;
  readonly #rolledBackFrom: unknown;
  readonly #mirrors = new Map<string, MirrorCopy>();

  private constructor(trunk: Trunk, copy: string | undefined, { allowTrashed = false }: WriterOptions) {
    this.trunk = trunk;
    this.#id = trunk.state.id;
    this.#copy = copy;
    this.#allowTrashed = allowTrashed;
    this.#rolledBackFrom = trunk.journal.rolledBackFrom;
  }

  /**
   * For a trunk that exists and has just been read. Throws unless this is the primary and every mirror can be made level.
   * Mirrors that this machine knows and the trunk does not are added, and so are the storage's until the first push.
   * What a mirror holds and the primary has lost is copied back, so `trunk.state` may have moved on afterwards.
   */
  static async open(trunk: Trunk, options: WriterOptions = {}): Promise<Writer> {
    const restored: string[] = [];
    for (;;) {
      const writer = await Writer.ignoringMirrors(trunk, options);
      writer.warnings.push(...restored);
      const { number } = trunk.journal.head;
      try {
        await writer.#openMirrors(options);
        return writer;
      } catch (error) {
        if (!(error instanceof MirrorAhead)) throw error;
        const { mirror } = error;
        const copied = await restoreFromMirror(trunk, mirror).catch((cause: unknown) => {
          throw mirrorFailure(mirror, cause);
        });
        if (trunk.journal.head.number <= number) throw error;
        const lost = `${trunk.storage.label} had lost ${plural(copied, "journal entry", "journal entries")}`;
        if (copied > 0)
          restored.push(`${lost}, as after a restore from backup. Mirror "${mirror.name}" has repaired it.`);
      }
    }
  }

  /** For changes to the set of mirrors, which must work while one is down. */
  static async ignoringMirrors(trunk: Trunk, options: Pick<WriterOptions, "allowTrashed"> = {}): Promise<Writer> {
    const { viaRunner } = trunk.storage.mirrors;
    if (!viaRunner && !(await trunk.isPrimary())) throw mirrorRefusal(trunk.storage.label);
    const writer = new Writer(trunk, viaRunner ? undefined : await trunk.copy(), options);
    writer.#requirePrimary(trunk.state);
    return writer;
  }

  async #openMirrors({ add, revive = [] }: WriterOptions): Promise<void> {
    const { trunk } = this;
    const { mirrors: access } = trunk.storage;
    if (access.viaRunner) return;
    const ofStorage = add ?? (trunk.state.refs.size === 0 ? await mirrorsForNewRepo(trunk) : []);
    const isWanted = (mirror: MirrorAddress): boolean =>
      (!trunk.state.removedMirrors.includes(mirror.name) || revive.includes(mirror.name)) &&
      !trunk.state.mirrors.some((known) => isSame(known, mirror));
    if (!access.canOpen) {
      const names = [...trunk.state.mirrors, ...ofStorage.filter(isWanted)].map(({ name }) => `"${name}"`).join(", ");
      if (names)
        this.warnings.push(`a push to a URL leaves mirrors behind (${names}). Level them with: trunks storage sync`);
      return;
    }
    const configured = await access.configured();
    await this.#beforeCommit(trunk.state.mirrors, (mirror) => this.#join(mirror, configured));
    for (const mirror of [...configured.map((own) => ({ ...own, source: "profile" as const })), ...ofStorage]) {
      if (isWanted(mirror)) await this.#add(mirror);
    }
  }

  /** The mirrors that this writer's changes do not reach. */
  get leftBehind(): readonly MirrorAddress[] {
    return this.trunk.storage.mirrors.leftBehind(this.trunk.state.mirrors);
  }

  /** The store of every copy, the primary's first. */
  get stores(): Store[] {
    return [this.trunk.store, ...[...this.#mirrors.values()].map(({ store }) => store)];
  }

  /** Makes a draft durable in every copy, under a new name. It is not live until a transaction names it. */
  async store(draft: Draft, onProgress?: Progress): Promise<Segment> {
    const { segment, body } = await sealDraft(this.trunk.storage.world.id(), draft);
    const uploads = [
      this.trunk.store.write(
        segmentKey(segment.id),
        metered(body, (done) => onProgress?.(done, bytesOf(segment))),
      ),
      this.#eachMirror((copy) => copy.upload(segment, body)),
    ];
    await allSettled(uploads);
    onProgress?.(bytesOf(segment), bytesOf(segment));
    return segment;
  }

  /** Copies to every mirror the entries that the trunk has seen since. */
  levelMirrors(): Promise<void> {
    return this.#eachMirror(async (copy) => void (await copy.level()));
  }

  /** Deletes a segment from every copy. It must be retired in each, or never have been named by an entry. */
  async erase(id: string): Promise<void> {
    await Promise.all(this.stores.map((store) => store.delete(segmentKey(id))));
  }

  /** Appends a proposal. Throws `mirror_behind` if it landed on the primary but not on a mirror. */
  async commit(propose: Proposal<TrunkState, Transaction>): Promise<Appended<TrunkState, Transaction> | undefined> {
    await this.#eachMirror((copy) => copy.proveWritable());
    const announcement = new Announcement(this.trunk);
    const appended = await this.trunk.journal.append(
      async (state) => {
        this.#requirePrimary(state);
        const transactions = await propose(state);
        announcement.begin(transactions);
        return transactions;
      },
      { refresh: this.trunk.age > FRESH_MS },
    );
    if (appended) await this.#publish(appended.entry, announcement);
    return appended;
  }

  /** Commits an entry that a job sealed, whose segments are on the primary alone. False if it is not the next one. */
  async adopt(entry: Entry<Transaction>): Promise<boolean> {
    await this.#eachMirror(async (copy) => {
      await copy.copySegments(entry.transactions.flatMap(segmentsAddedBy));
      await copy.proveWritable();
    });
    this.#requirePrimary(this.trunk.state);
    if (!(await this.trunk.journal.adopt(entry))) return false;
    await this.#publish(entry, new Announcement(this.trunk));
    return true;
  }

  async #publish(entry: Entry<Transaction>, announcement: Announcement): Promise<void> {
    const { storage, state } = this.trunk;
    if (storage.mirrors.viaRunner) return;
    const hint = announcement.end(entry);
    const failure = await firstFailure(storage.mirrors.canOpen ? state.mirrors : [], async (mirror) => {
      await (this.#mirrors.get(mirror.copy)?.level(entry) ?? this.#join(mirror, []));
    });
    await hint;
    if (!failure) return;
    const message = `the change is on the primary, but ${describeFailure(failure.mirror, failure.error)}`;
    const remedy = hasCode(failure.error, "conflict")
      ? ""
      : " The next push levels it, and so does: trunks storage sync";
    throw new TrunksError("mirror_behind", message + remedy, {
      data: { mirror: failure.mirror.name, entry: entry.number },
      cause: failure.error,
    });
  }

  async #join(mirror: Mirror, configured: readonly MirrorAddress[]): Promise<void> {
    const copy = await MirrorCopy.open(this.trunk, mirror);
    if ((await copy.position()) < 0) {
      // Anyone who can push can name an address in the journal. Only this machine's own word makes us fill one.
      if (!configured.some((own) => isSame(own, mirror))) {
        const remedy = `To fill it: trunks storage add --name ${mirror.name} --mirror --url <URL>`;
        throw new TrunksError("rejected", `it does not hold this repo. ${remedy}`);
      }
      await copy.claim(mirror.copy);
    }
    await copy.level();
    this.#mirrors.set(mirror.copy, copy);
  }

  /** Fills a mirror, and only then records it, so that other writers never wait for it. */
  async #add(wanted: StorageMirror): Promise<void> {
    const address = { name: wanted.name, address: wanted.address };
    let added: Mirror | undefined;
    await this.#beforeCommit([address], async () => {
      await requireVerifiedMirror(this.trunk.storage, wanted);
      const copy = await MirrorCopy.open(this.trunk, address);
      added = { ...address, copy: await copy.claim() };
      if (added.copy === this.#copy) {
        throw new TrunksError("invalid", "it is the primary itself, or a plain copy of its files.");
      }
      await copy.level();
      this.#mirrors.set(added.copy, copy);
    });
    const mirror = added as Mirror;
    await this.commit(({ mirrors }) =>
      mirrors.some(({ copy }) => copy === mirror.copy) ? [] : [{ type: "add-mirror", mirror }],
    );
  }

  #eachMirror(work: (copy: MirrorCopy) => Promise<void>): Promise<void> {
    const copies = [...this.#mirrors.values()].map((copy) => ({ ...copy.mirror, copy }));
    return this.#beforeCommit(copies, ({ copy }) => work(copy));
  }

  async #beforeCommit<Item extends MirrorAddress>(
    mirrors: readonly Item[],
    work: (mirror: Item) => Promise<void>,
  ): Promise<void> {
    const failure = await firstFailure(mirrors, work);
    if (failure) throw mirrorFailure(failure.mirror, failure.error);
  }

  #requirePrimary({ id, status, primary }: TrunkState): void {
    const { name, storage, journal } = this.trunk;
    if (id !== this.#id || !(status === "live" || (status === "trashed" && this.#allowTrashed))) {
      throw new TrunksError("not_found", `repo "${name}" was deleted meanwhile.`);
    }
    // The change was planned on objects that the storage may no longer hold.
    if (journal.rolledBackFrom !== this.#rolledBackFrom) {
      throw new TrunksError(
        "conflict",
        `repo "${name}" was restored or repaired meanwhile. Nothing was changed. Try again.`,
      );
    }
    if (this.#copy !== undefined && this.#copy !== primary) throw mirrorRefusal(storage.label);
  }
}

/** Runs `work` for all at once, to the end. */
async function firstFailure<Item>(
  mirrors: readonly Item[],
  work: (mirror: Item) => Promise<void>,
): Promise<{ mirror: Item; error: unknown } | undefined> {
  const failures = mirrors.map((mirror) =>
    work(mirror).then(
      () => undefined,
      (error: unknown) => ({ mirror, error }),
    ),
  );
  return (await Promise.all(failures)).find(Boolean);
}

function metered(body: Body, onBytes: (done: number) => void): Body {
  if (typeof body !== "function") return body;
  return async function* (): ByteStream {
    let done = 0;
    for await (const chunk of body()) {
      onBytes(done);
      done += chunk.length;
      yield chunk;
    }
  };
}
