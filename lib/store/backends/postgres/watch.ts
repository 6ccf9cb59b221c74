import type pg from "pg";
import type { Database } from "./client.ts";
import { CHANNEL } from "./sql.ts";

const RECONNECT_PAUSE = 1000;

interface Watcher {
  prefix: string;
  listener: () => void;
}

/** Serves every watch of a store from one listening connection, which is made again whenever it breaks. */
export class Notifications {
  private readonly watchers = new Set<Watcher>();
  private connection: Promise<pg.Client> | undefined;
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly database: Database) {}

  async watch(prefix: string, listener: () => void): Promise<() => Promise<void>> {
    const watcher = { prefix, listener };
    const stop = async (): Promise<void> => {
      if (this.watchers.delete(watcher) && this.watchers.size === 0) await this.close();
    };
    this.watchers.add(watcher);
    await this.connect().catch(async (error) => {
      await stop();
      throw error;
    });
    return stop;
  }

  async close(): Promise<void> {
    const { connection } = this;
    this.connection = undefined;
    this.watchers.clear();
    clearTimeout(this.timer);
    await connection?.then((client) => client.end()).catch(() => {});
  }

  private connect(): Promise<pg.Client> {
    if (this.connection) return this.connection;
    const connection = this.database.listen(CHANNEL);
    const lost = (): void => {
      if (this.connection !== connection) return;
      this.connection = undefined;
      this.timer = setTimeout(() => this.reconnect(), RECONNECT_PAUSE);
    };
    connection.then((client) => client.on("notification", ({ payload }) => this.notify(payload)).on("end", lost), lost);
    this.connection = connection;
    return connection;
  }

  /** Notifies every watcher, since any key may have been stored while the connection was down. */
  private reconnect(): void {
    this.connect().then(
      () => this.notify(undefined),
      () => {},
    );
  }

  private notify(folder: string | undefined): void {
    for (const { prefix, listener } of this.watchers) if (folder === undefined || folder === prefix) listener();
  }
}
