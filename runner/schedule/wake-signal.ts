import type { World } from "../../lib/world.ts";

/** A sleep that others can interrupt, for one waiter. A `wake` while nobody waits makes the next `wait` return at once. */
export class WakeSignal {
  readonly #world: World;
  #woken = new AbortController();

  constructor(world: World) {
    this.#world = world;
  }

  wake(): void {
    this.#woken.abort();
  }

  async wait(milliseconds: number): Promise<void> {
    if (!this.#woken.signal.aborted) await this.#world.sleep(Math.max(milliseconds, 0), this.#woken.signal);
    if (this.#woken.signal.aborted) this.#woken = new AbortController();
  }
}
