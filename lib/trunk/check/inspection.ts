import { messageOf } from "../../errors.ts";
import { scope } from "../../store/scope.ts";
import type { Store } from "../../store/store.ts";
import { isSame, type MirrorAddress } from "../mirrors/address.ts";
import type { Trunk } from "../trunk.ts";

export interface Problem {
  /** The name of the mirror that has it, or `null` for the copy that was checked. */
  mirror: string | null;
  /** The key under the trunk's folder, if it is about one. */
  key: string | null;
  message: string;
  repaired: boolean;
}

/** One copy of the trunk. */
export interface Place {
  mirror: MirrorAddress | null;
  store: Store;
}

/** What a check has found so far, and the copies that it can draw on. */
export class Inspection {
  readonly trunk: Trunk;
  readonly own: Place;
  readonly mirrors: Place[] = [];
  readonly problems: Problem[] = [];
  readonly #met: MirrorAddress[] = [];
  readonly #failures = new Map<string, string>();

  constructor(trunk: Trunk) {
    this.trunk = trunk;
    this.own = { mirror: null, store: trunk.store };
  }

  report({ mirror }: Pick<Place, "mirror">, key: string | null, message: string, repaired = false): void {
    this.problems.push({ mirror: mirror?.name ?? null, key, message, repaired });
  }

  /** Opens those of the mirrors that it has not met, and leaves out any that does not answer. */
  async meet(mirrors: readonly MirrorAddress[]): Promise<void> {
    const { storage, folder, store: own } = this.trunk;
    if (!storage.mirrors.canOpen) return;
    for (const mirror of mirrors) {
      if (this.#met.some((met) => isSame(met, mirror))) continue;
      this.#met.push(mirror);
      try {
        const store = scope(await storage.mirrorShelf(mirror), folder);
        await store.list("", { folders: true, limit: 1 });
        if (store.url !== own.url) this.mirrors.push({ mirror, store });
      } catch (error) {
        this.#failures.set(mirror.name, messageOf(error));
      }
    }
  }

  /** Narrows the mirrors to those that the journal lists in the end, and reports those of them that did not answer. */
  async settleMirrors(listed: readonly MirrorAddress[]): Promise<void> {
    await this.meet(listed);
    const isListed = (mirror: MirrorAddress | null): boolean => listed.some((other) => mirror && isSame(mirror, other));
    this.mirrors.splice(0, this.mirrors.length, ...this.mirrors.filter(({ mirror }) => isListed(mirror)));
    for (const mirror of this.#met.filter(isListed)) {
      const failure = this.#failures.get(mirror.name);
      if (failure) this.report({ mirror }, null, failure);
    }
  }

  /** Says where a repair came from. */
  static nameOf({ mirror }: Place): string {
    return mirror ? `mirror "${mirror.name}"` : "the primary";
  }
}
