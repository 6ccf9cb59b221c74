import { hasCode } from "../lib/errors.ts";
import { openRemote, openSibling, type TrunkRepo } from "../lib/trunk/index.ts";

/** The repo that Git's URL names. */
export class Remote {
  readonly url: string;
  #trunk: TrunkRepo;

  private constructor(url: string, trunk: TrunkRepo) {
    this.url = url;
    this.#trunk = trunk;
  }

  static async open(url: string): Promise<Remote> {
    return new Remote(url, await openRemote(url));
  }

  get trunk(): TrunkRepo {
    return this.#trunk;
  }

  /** Reads the repo. If there is none, and the URL is that of a relative submodule, `trunk` becomes the submodule's. */
  async read<Result>(read: (trunk: TrunkRepo) => Promise<Result>): Promise<Result> {
    const first = read(this.#trunk);
    const isAnswered = await first.then(
      () => true,
      (error: unknown) => hasCode(error, "not_found"),
    );
    const isAbsent = isAnswered && this.#trunk.state.status === "absent";
    const sibling = isAbsent ? await openSibling(this.url, this.#trunk.storage) : undefined;
    if (!sibling) return first;
    await this.#trunk.storage.close();
    this.#trunk = sibling;
    return read(sibling);
  }

  async close(): Promise<void> {
    this.#trunk.cacheHead();
    await this.#trunk.storage.close();
  }
}
