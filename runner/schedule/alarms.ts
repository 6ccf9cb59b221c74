import { RUNNERS } from "../../lib/ci/runners.ts";
import { listKeys } from "../../lib/store/operations.ts";
import type { Store } from "../../lib/store/store.ts";

const ALARMS = `${RUNNERS}alarms/`;

interface Alarm {
  repo: string;
  time: number;
  hasFired?: boolean;
}

/** An empty key for each repo's next scheduled run, so that no runner reads a repo to learn that nothing is due. */
export class Alarms {
  readonly #reposStore: Store;
  #known = new Map<string, Alarm>();

  constructor(reposStore: Store) {
    this.#reposStore = reposStore;
  }

  async poll(): Promise<void> {
    const listed = new Map<string, Alarm>();
    for await (const { key } of listKeys(this.#reposStore, ALARMS)) {
      const [, repo, time] = /^([^/@]+)@(\d{1,15})$/.exec(key.slice(ALARMS.length)) ?? [];
      if (repo) listed.set(key, { repo: repo.replaceAll("+", "/"), time: Number(time) });
    }
    this.#known = listed;
  }

  /** The repos whose alarm is due. Each alarm is returned only once between two polls. */
  takeDue(now: number): string[] {
    const due = [...this.#known.values()].filter(({ time, hasFired }) => time <= now && !hasFired);
    for (const alarm of due) alarm.hasFired = true;
    return due.map(({ repo }) => repo);
  }

  /** Sets a repo's next alarm, if it has one, and only then deletes those that are past. */
  async set(repo: string, time: number | undefined, now: number): Promise<void> {
    const key = `${ALARMS}${repo.replaceAll("/", "+")}@${time}`;
    if (time !== undefined && !this.#known.has(key)) {
      await this.#reposStore.write(key, new Uint8Array());
      this.#known.set(key, { repo, time });
    }
    for (const [past, alarm] of [...this.#known]) {
      if (alarm.repo !== repo || alarm.time > now || past === key) continue;
      await this.#reposStore.delete(past);
      this.#known.delete(past);
    }
  }
}
