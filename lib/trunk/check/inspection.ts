import { messageOf } from "../../errors.ts";
import type { Store } from "../../store/store.ts";
import { isSameMirror, type MirrorAddress } from "../mirrors/address.ts";
import type { TrunkRepo } from "../trunk.ts";

export interface CheckProblem {
  /** The name of the mirror that has it, or `null` for the copy that was checked. */
  mirror: string | null;
  /** The key under the trunk's folder, if it is about one. */
  key: string | null;
  message: string;
  repaired: boolean;
}

/** One copy of the repo: a mirror, or the one that is being checked. */
export interface CheckedCopy {
  mirror: MirrorAddress | null;
  store: Store;
}

/** What a check has found so far, and the copies that it can draw on. */
export class Inspection {
  readonly trunk: TrunkRepo;
  readonly own: CheckedCopy;
  readonly mirrors: CheckedCopy[] = [];
  readonly problems: CheckProblem[] = [];
  readonly #tried: MirrorAddress[] = [];
  readonly #failures = new Map<string, string>();

  constructor(trunk: TrunkRepo) {
    this.trunk = trunk;
    this.own = { mirror: null, store: trunk.store };
  }

  report({ mirror }: Pick<CheckedCopy, "mirror">, key: string | null, message: string, repaired = false): void {
    this.problems.push({ mirror: mirror?.name ?? null, key, message, repaired });
  }

  /** Opens the mirrors that have not been tried yet. A failure is kept, to be reported by `keepListedMirrors`. */
  async openMirrors(mirrors: readonly MirrorAddress[]): Promise<void> {
    const { storage, store: own } = this.trunk;
    if (!storage.mirrors.canOpen) return;
    for (const mirror of mirrors) {
      if (this.#tried.some((tried) => isSameMirror(tried, mirror))) continue;
      this.#tried.push(mirror);
      try {
        const store = await this.trunk.mirrorStore(mirror);
        await store.list("", { folders: true, limit: 1 });
        if (store.url !== own.url) this.mirrors.push({ mirror, store });
      } catch (error) {
        this.#failures.set(mirror.name, messageOf(error));
      }
    }
  }

  /** Drops the mirrors that the journal's final state does not list, and reports listed ones that did not answer. */
  async keepListedMirrors(listed: readonly MirrorAddress[]): Promise<void> {
    await this.openMirrors(listed);
    const isListed = (mirror: MirrorAddress | null): boolean =>
      listed.some((other) => mirror && isSameMirror(mirror, other));
    this.mirrors.splice(0, this.mirrors.length, ...this.mirrors.filter(({ mirror }) => isListed(mirror)));
    for (const mirror of this.#tried.filter(isListed)) {
      const failure = this.#failures.get(mirror.name);
      if (failure) this.report({ mirror }, null, failure);
    }
  }

  /** Says where a repair came from. */
  static nameOf({ mirror }: CheckedCopy): string {
    return mirror ? `mirror "${mirror.name}"` : "the primary";
  }
}
