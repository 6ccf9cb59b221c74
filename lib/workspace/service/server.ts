import { messageOf, TrunksError } from "../../errors.ts";
import { gitIdentity } from "../../git/identity.ts";
import type { Trunk } from "../../trunk/trunk.ts";
import { type Clone, trunkOf } from "../clone/clone.ts";
import { WatchedClone } from "../clone/watched.ts";
import type { History } from "../history.ts";
import { Ledger } from "../saves/ledger.ts";
import type { Watched } from "../saves/watched.ts";
import { Watcher } from "../saves/watcher.ts";
import { releaseOverlay } from "../virtual/mount-point.ts";
import type { VirtualMount } from "../virtual/serve.ts";
import { type Listener, listen } from "./listen.ts";
import type { Request, ServiceOptions, ServiceStatus } from "./protocol.ts";

/** Watches a folder, serves a virtual mount, or both. */
export class Service {
  readonly #trunks: Trunk[] = [];
  #listener: Listener | undefined;
  #virtual: VirtualMount | undefined;
  #watcher: Watcher | undefined;
  #ending: Promise<void> | undefined;

  private constructor(readonly clone: Clone) {}

  static async start({ clone, watch, branch }: ServiceOptions): Promise<Service> {
    const service = new Service(clone);
    try {
      service.#listener = await listen(clone, (request) => service.#handle(request));
      if (clone.mode === "virtual") {
        const { mountVirtual } = await import("../virtual/serve.ts");
        service.#virtual = await mountVirtual(clone, await service.#openTrunk(), branch);
      }
      if (watch) await service.#watch();
      return service;
    } catch (error) {
      await service.stop({ force: true });
      throw error;
    }
  }

  /** Saves a last time, unless forced. If that fails it throws, and goes on. */
  async stop({ force, isAsked = true }: { force: boolean; isAsked?: boolean }): Promise<void> {
    await (force ? this.#watcher?.abandon() : this.#watcher?.stop({ isAsked }));
    this.#ending ??= this.#end();
    return this.#ending;
  }

  /** For a process that does nothing else: serves until it is stopped, by a command or a signal, and exits. */
  async serveAndExit(): Promise<never> {
    const stop = (): Promise<void> =>
      this.stop({ force: false, isAsked: false }).catch((error: unknown) => {
        console.error(`trunks: ${messageOf(error)}`);
        process.exitCode = 1;
        return this.stop({ force: true });
      });
    for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.once(signal, stop);
    await this.#listener?.closed;
    process.exit();
  }

  async #watch(): Promise<void> {
    const { clone } = this;
    const [trunk, pusher, ledger] = await Promise.all([this.#openTrunk(), gitIdentity(clone.git), Ledger.of(clone)]);
    const folder: Watched = this.#virtual
      ? await (await import("../virtual/watched.ts")).WatchedOverlay.open(this.#virtual.system, clone, trunk, pusher)
      : await WatchedClone.open(clone, trunk, pusher);
    this.#watcher = new Watcher({ clone, trunk, folder, ledger, pusher });
    void this.#watcher.ended.then(() => this.stop({ force: true }));
  }

  async #openTrunk(): Promise<Trunk> {
    const trunk = await trunkOf(this.clone);
    this.#trunks.push(trunk);
    return trunk;
  }

  async #end(): Promise<void> {
    await this.#virtual?.unmount();
    for (const trunk of this.#trunks) {
      trunk.remember();
      await trunk.storage.close();
    }
    // Without the listener, the overlay is another process's.
    if (this.#listener && this.clone.mode === "virtual") await releaseOverlay(this.clone, {}).catch(() => {});
    this.#listener?.close();
  }

  async #handle(request: Request): Promise<unknown> {
    if (request.call === "describe") {
      const watch = request.verify ? await this.#watcher?.verifiedStatus() : this.#watcher?.status;
      return { pid: process.pid, watch: watch ?? null } satisfies ServiceStatus;
    }
    if (request.call === "stop") {
      await this.stop(request);
      return { left_out: this.#watcher?.status.left_out };
    }
    if (!this.#virtual) throw new TrunksError("unavailable", `the mount at ${this.clone.root} is still starting.`);
    return perform(this.#virtual.history, request);
  }
}

function perform(history: History, request: Request): Promise<unknown> {
  switch (request.call) {
    case "checkpoint":
      return history.checkpoint(request.message, request.author);
    case "log":
      return history.log(request);
    case "push":
      return history.push(request);
    case "pull":
      return history.pull(request);
    case "switch":
      return history.switch(request.branch);
    case "restore":
      return history.restore(request);
    case "fetch":
      return history.fetch();
    default:
      return history.status();
  }
}
