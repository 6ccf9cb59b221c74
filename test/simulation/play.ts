import assert from "node:assert/strict";
import { hasCode } from "../../lib/errors.ts";
import { TrunkRepo } from "../../lib/trunk/trunk.ts";
import { type Actor, landings, type Stage } from "./actors.ts";
import { CALM, Client, type Weather } from "./client.ts";
import type { Timeline } from "./timeline.ts";
import type { Witness } from "./witness.ts";

/** An actor, and the copies as its machine knows them. */
export type Part = [Actor, Stage];

/** Plays the parts of one schedule, and throws as soon as a phase has broken an invariant. */
export class Play {
  readonly #failures: unknown[] = [];

  constructor(
    readonly timeline: Timeline,
    readonly witnesses: Witness[],
  ) {}

  /** All at once, under faults. `isExpected` names errors that are in order even when the store does not fail. */
  async storm(parts: Part[], isExpected: (error: unknown) => boolean = () => false) {
    const { timeline } = this;
    const weather: Weather = {
      failure: timeline.pick([0, 0.005, 0.03]),
      stall: timeline.pick([0, 0.02, 0.1]),
      death: timeline.pick([0, 0.003, 0.01]),
    };
    const isExcused = (error: unknown): boolean =>
      hasCode(error, "mirror_behind")
        ? isExcused(error.cause)
        : hasCode(error, "unavailable", "outcome_unknown") || isExpected(error);
    const span = timeline.pick([400, 1200, 2000]);
    for (const part of parts) {
      timeline.after(timeline.below(span), () =>
        act(part, weather).catch((error) => isExcused(error) || this.#failures.push(error)),
      );
    }
    await this.#finish();
  }

  /** One after another, with no fault. Each must succeed, whatever a storm has left behind. */
  async calm(parts: Part[]) {
    let ended = false;
    (async () => {
      for (const part of parts) await act(part, CALM);
      ended = true;
    })().catch((error) => this.#failures.push(error));
    await this.#finish();
    assert(ended, "a calm client never finished");
  }

  async #finish() {
    await this.timeline.play();
    const [violation] = this.witnesses.flatMap(({ violations }) => violations);
    assert.equal(violation, undefined, violation);
    if (this.#failures.length > 0) throw this.#failures[0];
  }
}

export function cast(stage: Stage, ...actors: Actor[]): Part[] {
  return actors.map((actor) => [actor, stage]);
}

function act([actor, stage]: Part, weather: Weather) {
  const client = new Client(stage, weather);
  return actor(stage, new TrunkRepo(client.open(stage), "app"), client);
}

/** The journal's order is the linearization: a push takes effect once, within its own span, or never. */
export function checkPushes({ pushes, witness, count }: Stage) {
  for (const record of pushes) {
    const numbers = landings(witness, record);
    count(`pushes: ${record.outcome}`);
    assert(numbers.length <= 1, "a push landed twice");
    assert(
      numbers.every((number) => number > record.after),
      "a push landed before one that had ended when it began",
    );
    if (record.outcome === "acknowledged") assert.equal(numbers.length, 1, "an acknowledged push is lost");
    else if (record.outcome !== "unknown") {
      assert.equal(numbers.length, 0, `a push that was reported as ${record.outcome} landed`);
    }
  }
}
