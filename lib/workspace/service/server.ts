import { messageOf, TrunksError } from "../../errors.ts";
import { gitIdentity } from "../../git/identity.ts";
import type { TrunkRepo } from "../../trunk/index.ts";
import { type Clone, trunkOf } from "../clone/clone.ts";
import { WatchedClone } from "../clone/watched.ts";
import type { MountHistory } from "../history.ts";
import { SaveRegistry } from "../saves/registry.ts";
import type { WatchedFolder } from "../saves/watched.ts";
import { Watcher } from "../saves/watcher.ts";
import { releaseOverlay } from "../virtual/mount-point.ts";
import type { VirtualMount } from "../virtual/serve.ts";
import { listenAsService, type ServiceListener } from "./listen.ts";
import type { ServiceOptions, ServiceRequest, ServiceStatus } from "./protocol.ts";

/** Watches a folder, serves a virtual mount, or both. */
export class MountService {
  readonly #trunks: TrunkRepo[] = [];
  #listener: ServiceListener | undefined;
  #virtual: VirtualMount | undefined;
  #watcher: Watcher | undefined;
  #ending: Promise<void> | undefined;

  private constructor(readonly clone: Clone) {}

  static async start({ clone, watch, branch }: ServiceOptions): Promise<MountService> {
    const service = new MountService(clone);
    try {
      service.#listener = await listenAsService(clone, (request) => service.#handle(request));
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

  /** Saves once more, unless forced, and stops. If the save fails, it throws and keeps running. */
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
    const [trunk, pusher, registry] = await Promise.all([
      this.#openTrunk(),
      gitIdentity(clone.git),
      SaveRegistry.of(clone),
    ]);
    const folder: WatchedFolder = this.#virtual
      ? await (await import("../virtual/watched.ts")).WatchedOverlay.open(this.#virtual.system, clone, trunk, pusher)
      : await WatchedClone.open(clone, trunk, pusher);
    this.#watcher = new Watcher({ clone, trunk, folder, registry, pusher });
    void this.#watcher.ended.then(() => this.stop({ force: true }));
  }

  async #openTrunk(): Promise<TrunkRepo> {
    const trunk = await trunkOf(this.clone);
    this.#trunks.push(trunk);
    return trunk;
  }

  async #end(): Promise<void> {
    await this.#virtual?.unmount();
    for (const trunk of this.#trunks) {
      trunk.cacheHead();
      await trunk.storage.close();
    }
    // If listening failed, the overlay belongs to another process.
    if (this.#listener && this.clone.mode === "virtual") await releaseOverlay(this.clone, {}).catch(() => {});
    this.#listener?.close();
  }

  async #handle(request: ServiceRequest): Promise<unknown> {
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

function perform(history: MountHistory, request: ServiceRequest): Promise<unknown> {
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
