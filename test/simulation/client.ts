import { TrunksError } from "../../lib/errors.ts";
import { collect, streamOf } from "../../lib/store/body.ts";
import type { Body, Store } from "../../lib/store/store.ts";
import { Storage } from "../../lib/trunk/storage.ts";
import type { World } from "../../lib/world.ts";
import type { Timeline } from "./timeline.ts";

/** The chance of each fault at each operation. */
export interface Weather {
  failure: number;
  stall: number;
  death: number;
}

export const CALM: Weather = { failure: 0, stall: 0, death: 0 };

export interface Site {
  timeline: Timeline;
  primary: Store;
  mirror: Store | undefined;
  /** How often each kind of thing has happened, to show that the schedules reach it. */
  count(what: string): void;
}

export const addressOf = ({ url }: Store) => ({ name: new URL(url).host, address: url });

const HOUR = 3_600_000;
const never = new Promise<never>(() => {});

/** One process on one machine. Its requests are delayed, overtake each other and fail, and it may die at any of them. */
export class Client {
  readonly #world: World;
  dead = false;

  constructor(
    readonly site: Site,
    readonly weather: Weather,
  ) {
    this.#world = site.timeline.world(site.timeline.below(4 * HOUR) - 2 * HOUR, () => this.dead);
  }

  open({ primary, mirror }: Site): Storage {
    return new Storage({
      profile: { name: "primary", url: "memory://", singleWriter: false, probed: true, credentials: {} },
      root: this.#reach(primary),
      mirrors: {
        canOpen: true,
        viaRunner: false,
        leftBehind: () => [],
        configured: async () => (mirror ? [addressOf(mirror)] : []),
        open: async () => this.#reach(mirror as Store),
      },
      world: this.#world,
      cached: false,
    });
  }

  #reach(store: Store): Store {
    const storing =
      <Result>(put: (key: string, bytes: Buffer) => Promise<Result>, retried?: Result) =>
      async (key: string, body: Body) => {
        const bytes = await collect(streamOf(body));
        return this.#request(() => put(key, bytes), retried);
      };
    return {
      url: store.url,
      read: (key, options) => this.#request(() => store.read(key, options)),
      list: (prefix, options) => this.#request(() => store.list(prefix, options)),
      delete: (key) => this.#request(() => store.delete(key)),
      write: storing((key, bytes) => store.write(key, bytes)),
      create: storing((key, bytes) => store.create(key, bytes), false),
      close: async () => {},
    };
  }

  /** `retried` is the reply that a second attempt gets when the first one's was lost. */
  #request<Result>(effect: () => Promise<Result>, retried?: Result): Promise<Result> {
    if (this.dead) return never;
    const { timeline, count } = this.site;
    const delay = () => 1 + timeline.below(timeline.chance(this.weather.stall) ? 3000 : 20);
    const fault = timeline.chance(this.weather.failure)
      ? timeline.pick(["refused", "reply lost", "reply lost and retried", "landed late"])
      : undefined;
    if (fault) count(`requests: ${fault}`);
    if (timeline.chance(this.weather.death)) {
      this.dead = true;
      count("clients killed");
      if (timeline.chance(0.5)) timeline.after(delay(), effect);
      return never;
    }
    return new Promise((resolve, reject) => {
      const reply = (settle: () => void) => timeline.after(delay(), () => this.dead || settle());
      const fail = () => reply(() => reject(new TrunksError("unavailable", "injected fault")));
      if (fault === "landed late") timeline.after(40 + timeline.below(500), effect);
      if (fault === "refused" || fault === "landed late") return void fail();
      timeline.after(delay(), async () => {
        const result = await effect();
        if (fault === "reply lost") fail();
        else reply(() => resolve(fault ? (retried ?? result) : result));
      });
    });
  }
}
