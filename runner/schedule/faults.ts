import { hasCode, messageOf, systemCode, TrunksError } from "../../lib/errors.ts";
import type { SchedulerOptions } from "./contract.ts";

/** A fault of the storage or of this machine. It says nothing about a repo's content, so no run may fail for it. */
export function isOutage(error: unknown): boolean {
  if (!(error instanceof TrunksError)) return systemCode(error)?.match(/^E[A-Z]+$/) != null;
  return hasCode(error, "unavailable", "outcome_unknown", "denied", "storage_failed") || isStoreError(error);
}

/** Whether a store raised the error, and not another server such as an action source. */
export function isStoreError(error: unknown): boolean {
  return error instanceof TrunksError && "url" in error.data && "reason" in error.data;
}

/** Rethrows an outage, and returns undefined for any other failure. */
export async function unlessUnreadable<Result>(reading: Promise<Result>): Promise<Result | undefined> {
  try {
    return await reading;
  } catch (error) {
    if (isOutage(error)) throw error;
    return undefined;
  }
}

/** Emits a warning when a fault begins or changes, and not again at each retry. */
export class Warner {
  readonly #onEvent: SchedulerOptions["onEvent"];
  readonly #repo: string | undefined;
  #last: string | undefined;

  constructor({ onEvent }: Pick<SchedulerOptions, "onEvent">, repo?: string) {
    this.#onEvent = onEvent;
    this.#repo = repo;
  }

  warn(error: unknown): void {
    const message = messageOf(error);
    if (message !== this.#last) this.#onEvent({ type: "warning", repo: this.#repo, message });
    this.#last = message;
  }

  clear(): void {
    this.#last = undefined;
  }

  /** Does `work`, and warns instead of throwing. */
  async attempt(work: () => Promise<unknown>): Promise<void> {
    try {
      await work();
      this.clear();
    } catch (error) {
      this.warn(error);
    }
  }
}
