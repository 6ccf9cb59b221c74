import { allSettled } from "../concurrently.ts";
import { hasCode, TrunksError } from "../errors.ts";
import type { JournalEntry } from "../journal/entry.ts";
import type { Appended, AppendProposal } from "../journal/journal.ts";
import { type Segment, type SegmentDraft, segmentKey } from "../objects/segment.ts";
import { bytesOf, sealDraft } from "../objects/segment-bytes.ts";
import type { Body, ByteStream, Store } from "../store/store.ts";
import { plural } from "../text.ts";
import { isSameMirror, type MirrorAddress } from "./mirrors/address.ts";
import { MirrorCopy } from "./mirrors/copy.ts";
import { describeFailure, MirrorAhead, mirrorFailure, mirrorRefusal } from "./mirrors/failures.ts";
import { mirrorsForNewRepo, requireVerifiedMirror, type StorageMirror } from "./mirrors/records.ts";
import { restoreFromMirror } from "./mirrors/restore.ts";
import { PushHint } from "./push-hint.ts";
import type { TrunkState } from "./state.ts";
import { type ListedMirror, segmentsAddedBy, type Transaction } from "./transaction.ts";
import type { TrunkRepo } from "./trunk.ts";

/** If the journal was read longer ago than this, it is read again before a write. */
const FRESH_MS = 5000;

export type ProgressListener = (done: number, total: number) => void;

export interface WriterOptions {
  /** Mirrors of the storage, to be added if the repo lacks them. This machine's own are added anyway. */
  add?: readonly StorageMirror[];
  /** The names of mirrors to add even if they were removed. */
  revive?: readonly string[];
  /** Allows the change although the repo is in the trash. */
  allowTrashed?: boolean;
}

/**
 * The one way to change a trunk. It keeps the order that makes a change safe: segments to every copy, then the entry
 * on the primary, then that entry to every mirror.
 */
export class Writer {
  readonly trunk: TrunkRepo;
  /** What the user should be told about the mirrors, a sentence each. */
  readonly warnings: string[] = [];
  readonly #repoId: string;
  readonly #copyId: string | undefined;
  readonly #allowTrashed: boolean;
  readonly #rolledBackFrom: unknown;
  readonly #mirrors = new Map<string, MirrorCopy>();

  private constructor(trunk: TrunkRepo, copy: string | undefined, { allowTrashed = false }: WriterOptions) {
    this.trunk = trunk;
    this.#repoId = trunk.state.id;
    this.#copyId = copy;
    this.#allowTrashed = allowTrashed;
    this.#rolledBackFrom = trunk.journal.rolledBackFrom;
  }

  /**
   * For a repo that exists and has just been read. Throws unless this is the primary and every mirror can catch up.
   * Adds the mirrors that this machine's profiles name and, until the first push, those that the storage records. If a
   * mirror holds entries that the primary has lost, they are copied back, so `trunk.state` may change.
   */
  static async open(trunk: TrunkRepo, options: WriterOptions = {}): Promise<Writer> {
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
  static async ignoringMirrors(trunk: TrunkRepo, options: Pick<WriterOptions, "allowTrashed"> = {}): Promise<Writer> {
    const { viaRunner } = trunk.storage.mirrors;
    if (!viaRunner && !(await trunk.isPrimary())) throw mirrorRefusal(trunk.storage.label);
    const writer = new Writer(trunk, viaRunner ? undefined : await trunk.copyId(), options);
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
      !trunk.state.mirrors.some((known) => isSameMirror(known, mirror));
    if (!access.canOpen) {
      const names = [...trunk.state.mirrors, ...ofStorage.filter(isWanted)].map(({ name }) => `"${name}"`).join(", ");
      if (names)
        this.warnings.push(`a push to a URL leaves mirrors behind (${names}). Level them with: trunks storage sync`);
      return;
    }
    const configured = await access.configured();
    await this.#requireAll(trunk.state.mirrors, (mirror) => this.#openListedMirror(mirror, configured));
    for (const mirror of [...configured.map((own) => ({ ...own, source: "profile" as const })), ...ofStorage]) {
      if (isWanted(mirror)) await this.#addMirror(mirror);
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

  /** Uploads a segment to every copy, under a new id. It is not live until a transaction names it. */
  async store(draft: SegmentDraft, onProgress?: ProgressListener): Promise<Segment> {
    const { segment, body } = await sealDraft(this.trunk.storage.world.id(), draft);
    const meteredBody = metered(body, (done) => onProgress?.(done, bytesOf(segment)));
    await allSettled([
      this.trunk.store.write(segmentKey(segment.id), meteredBody),
      this.#eachMirror((copy) => copy.upload(segment, body)),
    ]);
    onProgress?.(bytesOf(segment), bytesOf(segment));
    return segment;
  }

  /** Copies to every mirror the entries that have been read or written since it last caught up. */
  updateMirrors(): Promise<void> {
    return this.#eachMirror(async (copy) => void (await copy.catchUp()));
  }

  /** Deletes a segment from every copy. It must be retired in each, or never have been named by an entry. */
  async erase(id: string): Promise<void> {
    await Promise.all(this.stores.map((store) => store.delete(segmentKey(id))));
  }

  /** Appends a proposal. Throws `mirror_behind` if it landed on the primary but not on a mirror. */
  async commit(
    propose: AppendProposal<TrunkState, Transaction>,
  ): Promise<Appended<TrunkState, Transaction> | undefined> {
    await this.#eachMirror((copy) => copy.proveWritable());
    const pushHint = new PushHint(this.trunk);
    const appended = await this.trunk.journal.append(
      async (state) => {
        this.#requirePrimary(state);
        const transactions = await propose(state);
        pushHint.begin(transactions);
        return transactions;
      },
      { refresh: this.trunk.age > FRESH_MS },
    );
    if (appended) await this.#publish(appended.entry, pushHint);
    return appended;
  }

  /** Commits an entry that a job built, whose segments are only on the primary. False if its number is taken. */
  async adopt(entry: JournalEntry<Transaction>): Promise<boolean> {
    await this.#eachMirror(async (copy) => {
      await copy.copySegments(entry.transactions.flatMap(segmentsAddedBy));
      await copy.proveWritable();
    });
    this.#requirePrimary(this.trunk.state);
    if (!(await this.trunk.journal.adopt(entry))) return false;
    await this.#publish(entry, new PushHint(this.trunk));
    return true;
  }

  async #publish(entry: JournalEntry<Transaction>, pushHint: PushHint): Promise<void> {
    const { storage, state } = this.trunk;
    if (storage.mirrors.viaRunner) return;
    const hint = pushHint.end(entry);
    const failure = await firstFailure(storage.mirrors.canOpen ? state.mirrors : [], async (mirror) => {
      await (this.#mirrors.get(mirror.copy)?.catchUp(entry) ?? this.#openListedMirror(mirror, []));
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

  async #openListedMirror(mirror: ListedMirror, configured: readonly MirrorAddress[]): Promise<void> {
    const copy = await MirrorCopy.open(this.trunk, mirror);
    if ((await copy.position()) < 0) {
      // Anyone who can push can put an address in the journal, so we fill an empty mirror only if a local profile names
      // it.
      if (!configured.some((own) => isSameMirror(own, mirror))) {
        const remedy = `To fill it: trunks storage add --name ${mirror.name} --mirror --url <URL>`;
        throw new TrunksError("rejected", `it does not hold this repo. ${remedy}`);
      }
      await copy.claim(mirror.copy);
    }
    await copy.catchUp();
    this.#mirrors.set(mirror.copy, copy);
  }

  /** Fills a mirror, and only then records it, so that other writers never wait for it. */
  async #addMirror(wanted: StorageMirror): Promise<void> {
    const address = { name: wanted.name, address: wanted.address };
    let added: ListedMirror | undefined;
    await this.#requireAll([address], async () => {
      await requireVerifiedMirror(this.trunk.storage, wanted);
      const copy = await MirrorCopy.open(this.trunk, address);
      added = { ...address, copy: await copy.claim() };
      if (added.copy === this.#copyId) {
        throw new TrunksError("invalid", "it is the primary itself, or a plain copy of its files.");
      }
      await copy.catchUp();
      this.#mirrors.set(added.copy, copy);
    });
    const mirror = added as ListedMirror;
    await this.commit(({ mirrors }) =>
      mirrors.some(({ copy }) => copy === mirror.copy) ? [] : [{ type: "add-mirror", mirror }],
    );
  }

  #eachMirror(work: (copy: MirrorCopy) => Promise<void>): Promise<void> {
    const copies = [...this.#mirrors.values()].map((copy) => ({ ...copy.mirror, copy }));
    return this.#requireAll(copies, ({ copy }) => work(copy));
  }

  async #requireAll<Item extends MirrorAddress>(
    mirrors: readonly Item[],
    work: (mirror: Item) => Promise<void>,
  ): Promise<void> {
    const failure = await firstFailure(mirrors, work);
    if (failure) throw mirrorFailure(failure.mirror, failure.error);
  }

  #requirePrimary({ id, status, primary }: TrunkState): void {
    const { name, storage, journal } = this.trunk;
    if (id !== this.#repoId || !(status === "live" || (status === "trashed" && this.#allowTrashed))) {
      throw new TrunksError("not_found", `repo "${name}" was deleted meanwhile.`);
    }
    // The change was planned on objects that the storage may no longer hold.
    if (journal.rolledBackFrom !== this.#rolledBackFrom) {
      throw new TrunksError(
        "conflict",
        `repo "${name}" was restored or repaired meanwhile. Nothing was changed. Try again.`,
      );
    }
    if (this.#copyId !== undefined && this.#copyId !== primary) throw mirrorRefusal(storage.label);
  }
}

/** Runs `work` for all mirrors at once, waits for every one, and returns the first failure. */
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
