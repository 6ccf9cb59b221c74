import { gzipSync } from "node:zlib";
import { hasCode } from "../../errors.ts";
import type { Store } from "../../store/store.ts";
import { plural } from "../../text.ts";
import type { World } from "../../world.ts";
import type { Annotation, StepRecord } from "../results.ts";
import { formatLine, INCOMPLETE_LOG, type Report } from "./format.ts";

/** In characters. A chunk ends with the line that takes it past this. */
const CHUNK_SIZE = 1024 * 1024;
/** With this many full chunks waiting for a storage that is slow or unreachable, the job is made to wait. */
const MOST_WAITING = 4;
/** While the storage refuses writes the job goes on, and this many compressed bytes are kept for later. */
const MOST_KEPT_BYTES = 16 * 1024 * 1024;
/** What a job does is stored this soon. Some stores take only one write a second to a key. */
const FLUSH_MS = 1000;
const RETRY_MS = 1000;
/** Once the job has ended, a write that is refused is tried this often. The next heartbeat is due within that time. */
const LAST_TRIES = 7;

export interface LogWriterOptions {
  world: World;
  /** When it fires, the writer stops waiting for an unreachable storage. */
  abandon?: AbortSignal;
  /** Whether other writes fail too. The job's result could not be stored either, so its log may as well wait. */
  isStorageDown?(): boolean;
  /** Called once if lines are lost. The job goes on. */
  onFailure(error: unknown): void;
}

interface Write {
  name: string;
  bytes: Buffer;
}

/**
 * Stores the log, steps, annotations and summaries of one claim as they come, one write at a time and in order. What
 * cannot be stored is kept and tried again. If lines are lost after all, readers of the log are told.
 */
export class LogWriter {
  readonly #store: Store;
  readonly #folder: string;
  readonly #options: LogWriterOptions;
  readonly #report: Report = { steps: [], annotations: [], summaries: [] };
  readonly #closing = new AbortController();
  readonly #queue: Write[] = [];
  /** Each resumes a `log` call that is held back until the queue drains. */
  readonly #waiters: (() => void)[] = [];
  #queuedBytes = 0;
  #text = "";
  #chunks = 0;
  #writing: Promise<void> | undefined;
  #flushing: Promise<void> | undefined;
  #reportChanged = false;
  /** The error of the last write, if the storage answered and refused it. */
  #refusal: unknown;
  /** Lines that were dropped because the buffer was full, and that the log does not mention yet. */
  #dropped: { step: number; count: number } | undefined;
  #hasLostLines = false;

  constructor(store: Store, folder: string, options: LogWriterOptions) {
    this.#store = store;
    this.#folder = folder;
    this.#options = options;
  }

  log(step: number, lines: string[]): Promise<void> | undefined {
    if (this.#refusal && this.#queuedBytes > MOST_KEPT_BYTES) {
      this.#dropped ??= { step, count: 0 };
      this.#dropped.count += lines.length;
      this.#noteLoss(this.#refusal);
      return undefined;
    }
    this.#markDropped();
    const time = this.#options.world.now();
    for (const text of lines) {
      this.#text += formatLine({ step, time, text });
      if (this.#text.length >= CHUNK_SIZE) this.#cutChunk();
    }
    this.#flushSoon();
    if (this.#refusal || this.#queue.length < MOST_WAITING) return undefined;
    return new Promise((resolve) => this.#waiters.push(resolve));
  }

  step(step: StepRecord): void {
    const { steps } = this.#report;
    steps[steps.at(-1)?.number === step.number ? steps.length - 1 : steps.length] = { ...step };
    this.#changeReport();
  }

  annotation(annotation: Annotation): void {
    this.#report.annotations.push(annotation);
    this.#changeReport();
  }

  summary(step: number, markdown: string): void {
    this.#enqueue(`summary.${step}`, markdown);
    if (!this.#report.summaries.includes(step)) this.#report.summaries.push(step);
    this.#changeReport();
  }

  /** Resolves once all is stored, or cannot be. */
  async close(): Promise<void> {
    this.#closing.abort();
    this.#markDropped();
    this.#cutChunk();
    await this.#writing;
    // The final report has a key of its own, since a write of `progress` that timed out may yet arrive.
    const bytes = pack(JSON.stringify({ ...this.#report, chunks: this.#chunks }));
    await this.#persist({ name: "result", bytes }, this.#hasLostLines ? 1 : LAST_TRIES);
  }

  /** Stores nothing more. For a claim that is taken back, whose log no one will read. */
  async discard(): Promise<void> {
    this.#closing.abort();
    await this.#writing;
  }

  #markDropped(): void {
    if (!this.#dropped) return;
    const { step, count } = this.#dropped;
    const message = `The log is incomplete: ${plural(count, "line")} could not be stored here.`;
    this.#dropped = undefined;
    this.#text += formatLine({ step, time: this.#options.world.now(), text: `##[warning]${message}` });
    this.annotation({ step, level: "warning", message });
  }

  #noteLoss(error: unknown): void {
    if (!this.#hasLostLines) this.#options.onFailure(error);
    this.#hasLostLines = true;
  }

  #changeReport(): void {
    this.#reportChanged = true;
    this.#flushSoon();
  }

  #flushSoon(): void {
    this.#flushing ??= this.#flush();
  }

  async #flush(): Promise<void> {
    await this.#options.world.sleep(FLUSH_MS, this.#closing.signal);
    await this.#writing;
    if (this.#closing.signal.aborted) return;
    this.#cutChunk();
    if (this.#reportChanged) this.#enqueue("progress", JSON.stringify(this.#report));
    this.#reportChanged = false;
    this.#flushing = undefined;
  }

  #cutChunk(): void {
    if (this.#text !== "") this.#enqueue(String(this.#chunks++), this.#text);
    this.#text = "";
  }

  #enqueue(name: string, text: string): void {
    const bytes = pack(text);
    this.#queue.push({ name, bytes });
    this.#queuedBytes += bytes.length;
    this.#writing ??= this.#writeQueue();
  }

  async #writeQueue(): Promise<void> {
    for (let next = this.#queue[0]; next; next = this.#queue[0]) {
      const isStored = await this.#persist(next, LAST_TRIES);
      // Readers stop at the first chunk that is absent, so there is no use in storing later ones.
      for (const { bytes } of this.#queue.splice(0, isStored ? 1 : this.#queue.length))
        this.#queuedBytes -= bytes.length;
      const step = this.#report.steps.at(-1)?.number ?? 1;
      const isTold = this.#report.annotations.some(({ message }) => message === INCOMPLETE_LOG);
      if (!isStored && !isTold) this.annotation({ step, level: "warning", message: INCOMPLETE_LOG });
    }
    this.#writing = undefined;
    this.#releaseWaiters();
  }

  /** False if the write was given up. That happens only once the job has ended, or the runner must exit. */
  async #persist({ name, bytes }: Write, lastTries: number): Promise<boolean> {
    const { world, abandon, isStorageDown } = this.#options;
    for (let left = lastTries; ; await world.sleep(RETRY_MS, abandon)) {
      try {
        await this.#store.write(this.#folder + name, bytes);
        this.#refusal = undefined;
        return true;
      } catch (error) {
        this.#refusal = hasCode(error, "unavailable") ? undefined : error;
        if (this.#refusal) this.#releaseWaiters();
        // A later report replaces this one, so it must not hold up the lines behind it.
        if (this.#refusal && name === "progress") {
          this.#changeReport();
          return true;
        }
        if (this.#refusal && this.#closing.signal.aborted) left = isStorageDown?.() ? lastTries : left - 1;
        if (left > 0 && !abandon?.aborted) continue;
        this.#noteLoss(error);
        return false;
      }
    }
  }

  #releaseWaiters(): void {
    for (const release of this.#waiters.splice(0)) release();
  }
}

function pack(text: string): Buffer {
  return gzipSync(text, { level: 3 });
}
