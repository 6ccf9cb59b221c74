import type { Annotation, Conclusion, StepRecord } from "../../lib/ci/results.ts";
import { formatBytes } from "../../lib/text.ts";
import type { JobReporter } from "./contract.ts";
import { Masker } from "./masker.ts";

export type AnnotationDetails = Omit<Annotation, "step" | "level" | "message">;

/** GitHub's limits. Annotations beyond them appear only in the log. */
const ANNOTATIONS = { ofLevelInStep: 10, inJob: 50, length: 4096 };
const MAX_SUMMARIES = 20;
const MAX_NAME = 256;
/** What storing a line costs beside its text, so that a flood of empty lines meets the limit too. */
const LINE_COST = 24;

/** Everything that a job reports goes through this class, which masks secrets and enforces the size limits. */
export class JobLogger {
  readonly masker = new Masker();
  readonly steps: StepRecord[] = [];
  /** Set when the masker could not take another secret. From then on, no text from the job is reported. */
  isSuppressed = false;
  readonly #reporter: JobReporter;
  readonly #limit: number;
  readonly #onFailure: () => void;
  readonly #annotations: Annotation[] = [];
  #size = 0;
  #summaries = 0;
  #pending: Promise<void> | undefined;

  /** `onFailure` is called if the log cannot be kept. */
  constructor(reporter: JobReporter, limit: number, onFailure: () => void) {
    this.#reporter = reporter;
    this.#limit = limit;
    this.#onFailure = onFailure;
  }

  get isFull(): boolean {
    return this.#size > this.#limit || this.isSuppressed;
  }

  /** Set while the reporter is still storing earlier lines, for backpressure. Never rejects. */
  get pending(): Promise<void> | undefined {
    return this.#pending;
  }

  /** Masks a value from now on. If the masker is full, the job is stopped and the rest of its log is dropped. */
  addMask(value: string): void {
    if (!this.masker.isFull) this.masker.add(value);
    else this.#suppress("The job masks too many values, so it is stopped and the rest of its log is left out.");
  }

  begin(name: string): void {
    this.#reporter.step(this.#add(name));
  }

  end(conclusion: Conclusion): void {
    const started = this.steps.pop();
    if (!started) return;
    const ended: StepRecord = { ...started, status: "completed", conclusion, completed_at: new Date().toISOString() };
    this.steps.push(ended);
    this.#reporter.step(ended);
  }

  skip(name: string): void {
    this.#add(name);
    this.end("skipped");
  }

  /** Logs one or more lines. `mark`, such as `##[group]`, goes before the first. */
  write(text: string, mark: string = ""): void {
    if (this.isFull) return;
    const lines = this.#linesOf(text, mark);
    const fitting = lines.findIndex((line) => {
      this.#size += Buffer.byteLength(line) + LINE_COST;
      return this.isFull;
    });
    this.#send(fitting < 0 ? lines : lines.slice(0, fitting));
    if (fitting < 0) return;
    const advice = "The job goes on, but its output is left out. The runner's --log-limit sets the size.";
    this.annotate("warning", `The log has reached its limit of ${formatBytes(this.#limit)}. ${advice}`);
  }

  group(title: string, lines: string[]): void {
    this.write([title, ...lines, "##[endgroup]"].join("\n"), "##[group]");
  }

  /** Annotates the step and logs `line`, even if the log is full, so that the log can say why the job failed. */
  annotate(level: Annotation["level"], message: string, details: AnnotationDetails = {}, line: string = message): void {
    if (this.isSuppressed) return;
    const step = this.steps.length;
    const alike = this.#annotations.filter((other) => other.step === step && other.level === level);
    const isKept = alike.length < ANNOTATIONS.ofLevelInStep && this.#annotations.length < ANNOTATIONS.inJob;
    if (!this.isFull) this.write(line, `##[${level}]`);
    else if (isKept) this.#send(this.#linesOf(this.#clip(line), `##[${level}]`));
    if (!isKept) return;
    const annotation: Annotation = { ...details, step, level, message: this.#clip(message) };
    if (details.title !== undefined) annotation.title = this.#clip(details.title);
    if (details.file !== undefined) annotation.file = this.#clip(details.file);
    this.#annotations.push(annotation);
    this.#reporter.annotation(annotation);
  }

  summary(markdown: string): void {
    if (markdown.trim() === "" || this.isSuppressed) return;
    if (++this.#summaries <= MAX_SUMMARIES) this.#reporter.summary(this.steps.length, this.masker.mask(markdown));
    else this.annotate("warning", `This summary is left out: a job may have ${MAX_SUMMARIES}.`);
  }

  #suppress(reason: string): void {
    this.annotate("error", reason);
    this.isSuppressed = true;
    this.#onFailure();
  }

  #add(name: string): StepRecord {
    const step: StepRecord = {
      number: this.steps.length + 1,
      name: this.isSuppressed ? "***" : this.masker.mask(name).slice(0, MAX_NAME),
      status: "in_progress",
      conclusion: null,
      started_at: new Date().toISOString(),
      completed_at: null,
    };
    this.steps.push(step);
    return step;
  }

  #clip(text: string): string {
    return this.masker.mask(text).slice(0, ANNOTATIONS.length);
  }

  #linesOf(text: string, mark: string): string[] {
    const masked = mark + this.masker.mask(text);
    return masked.includes("\r") ? masked.split(/\r\n?|\n/) : masked.split("\n");
  }

  #send(lines: string[]): void {
    const sent = lines.length > 0 ? this.#reporter.log(this.steps.length, lines) : undefined;
    if (!sent) return;
    const pending: Promise<void> = Promise.all([this.#pending, sent.catch(this.#onFailure)]).then(() => {
      if (this.#pending === pending) this.#pending = undefined;
    });
    this.#pending = pending;
  }
}
