import { readFile } from "node:fs/promises";
import type { Socket } from "node:net";
import { userInfo } from "node:os";
import type { ConnectionOptions } from "node:tls";
import { Semaphore } from "async-mutex";
import pg from "pg";
import { type ErrorCode, messageOf, TrunksError } from "../../../errors.ts";
import { decodeText } from "../../../text.ts";
import { type Location, splitHost } from "../../location.ts";
import type { StoreSettings } from "../../settings.ts";
import { type BackendContext, connectionCut, systemFault, timedOut } from "../backend.ts";
import { connectToHost } from "../connect.ts";
import { SLICE_BYTES, sliceWrites, timeoutAfterWriting } from "../slices.ts";
import { readPgpassPassword } from "./password-file.ts";

/** Servers allow about a hundred in all, and every push and runner has a pool of its own. */
const POOL_SIZE = 4;

/** Maps a SQLSTATE, or its class, to our error code. The first match wins. */
const FAULTS: [RegExp, ErrorCode][] = [
  [/^(28|42501|25006)/, "denied"],
  [/^(3D000|3F000|42P01)/, "not_found"],
  [/^53100/, "storage_failed"],
  [/^(08|40|53|55P03|57)/, "unavailable"],
];

/** PgBouncer uses this SQLSTATE for all its errors, so only the message tells a refusal from an outage. */
const PROTOCOL_VIOLATION = "08P01";
const POOLER_FAULTS: [RegExp, ErrorCode][] = [
  [
    /authentication failed|auth failed|no such user|login rejected|(SSL|TLS).* required|^not allowed|empty password/,
    "denied",
  ],
  [/no such database/, "not_found"],
  [/unsupported startup parameter/, "unsupported"],
];

/** The driver's client, using a socket from `connectToHost`. */
class Client extends pg.Client {
  private readonly connectTimeout: number;

  constructor(config?: pg.ClientConfig) {
    super(config);
    this.connectTimeout = config?.connectionTimeoutMillis ?? 0;
    // The driver leaves open a login that fails on our side, and the process would live until the server gave up on it.
    this.connection.on("error", () => this.connection.stream.destroy());
  }

  /** The pool passes a callback. */
  override connect(callback?: (error: never, client: pg.Client) => void): Promise<pg.Client> {
    const connected = this.logIn();
    const report = (error: unknown): void => callback?.(error as never, this);
    connected.then(() => report(null), report);
    return connected;
  }

  private async logIn(): Promise<pg.Client> {
    const { host, port, connection } = this;
    if (!host.startsWith("/")) {
      const socket = await connectToHost({ host, port, timeout: this.connectTimeout });
      // The driver calls `connect` on whatever stream it has, and waits for the event.
      const connect = (): void => process.nextTick(() => socket.emit("connect"));
      Object.assign(connection, { stream: Object.assign(socket, { connect }) });
    }
    await super.connect();
    // With TLS this is another socket by now.
    sliceWrites(connection.stream);
    return this;
  }
}

/** Connections to one database, which fail with a `TrunksError` whose `data.sqlState` is the server's. */
export class Database {
  private pool: pg.Pool | undefined;
  /** We queue here and not in the pool, where after an outage each query would wait out a timeout in its turn. */
  private readonly slots = new Semaphore(POOL_SIZE);
  /** The outage that made us cancel the queued queries. They all fail with it. */
  private outage: TrunksError | undefined;

  constructor(
    private config: pg.ClientConfig,
    /** Whether to do without TLS if the server has none. */
    private readonly mayBePlain: boolean,
    private readonly timeout: number,
  ) {}

  async query<Row extends pg.QueryResultRow>(text: string, values?: unknown[]): Promise<Row[]> {
    const [, releaseSlot] = await this.slots.acquire().catch(() => Promise.reject(this.outage));
    let client: pg.PoolClient | undefined;
    let isBroken = false;
    try {
      client = await this.connecting(() => this.openPool().connect());
      return await this.timed<Row>(client, text, values);
    } catch (error) {
      const fault = faultOf(error);
      isBroken = fault.code === "unavailable";
      if (isBroken && !sqlStateOf(fault)) {
        this.outage = fault;
        this.slots.cancel();
      }
      // A refusal may come while the value is still being sent, and the next query would wait behind the rest of it.
      isBroken ||= bytesIn(values) > SLICE_BYTES;
      throw fault;
    } finally {
      client?.release(isBroken);
      releaseSlot();
    }
  }

  /** A connection outside the pool that listens on `channel`. */
  async listen(channel: string): Promise<pg.Client> {
    const client = await this.connecting(async () => {
      const own = new Client(this.config).on("error", ignore);
      await own.connect();
      return own;
    });
    await this.timed(client, `LISTEN ${channel}`).catch(async (error) => {
      await client.end();
      throw faultOf(error);
    });
    return client;
  }

  async close(): Promise<void> {
    const { pool } = this;
    this.pool = undefined;
    await pool?.end();
  }

  /** Runs a query with an idle timeout. The driver's own timeout would limit the whole transfer. */
  private async timed<Row extends pg.QueryResultRow>(
    client: pg.Client | pg.PoolClient,
    text: string,
    values?: unknown[],
  ): Promise<Row[]> {
    const socket = (client as pg.Client).connection.stream as Socket;
    const giveUp = (): void => void socket.destroy(timedOut());
    socket.setTimeout(timeoutAfterWriting(bytesIn(values), this.timeout), giveUp);
    try {
      return (await client.query<Row>(text, values)).rows;
    } finally {
      socket.setTimeout(0, giveUp);
    }
  }

  private openPool(): pg.Pool {
    this.pool ??= new pg.Pool({ ...this.config, Client, max: POOL_SIZE, allowExitOnIdle: true })
      .on("error", ignore)
      .on("connect", (client) => client.on("error", ignore));
    return this.pool;
  }

  private async connecting<Connected>(connect: () => Promise<Connected>): Promise<Connected> {
    try {
      return await connect();
    } catch (error) {
      if (!this.mayBePlain || !/does not support SSL/.test(messageOf(error))) throw faultOf(error);
      if (this.config.ssl) {
        this.config = { ...this.config, ssl: false };
        this.close().catch(ignore);
      }
      return connect().catch((again) => Promise.reject(faultOf(again)));
    }
  }
}

function bytesIn(values: unknown[] = []): number {
  return values.find((value) => Buffer.isBuffer(value))?.length ?? 0;
}

/** A connection that breaks says so by an event too, which would end the process if nobody listened. */
function ignore(): void {}

export async function openDatabase(location: Location, context: BackendContext): Promise<Database> {
  const { env, timeout, defaultCredentials } = context;
  const { settings } = location;
  const given = splitHost(location.host);
  const host = given.host || env.PGHOST || "localhost";
  const port = given.port ?? Number(env.PGPORT || 5432);
  const user = location.user ?? (env.PGUSER || userInfo().username);
  const [database = ""] = location.path.split("/");
  const lookUpPassword = async (): Promise<string> => {
    const login = [host.startsWith("/") ? "localhost" : host, String(port), database, user];
    const password = defaultCredentials && (await readPgpassPassword(login, env));
    if (!password) throw new TrunksError("denied", "no password. Set PGPASSWORD, or give --password");
    return password;
  };
  const config: pg.ClientConfig = {
    host,
    port,
    user,
    database,
    password: settings.password ?? lookUpPassword,
    application_name: settings.application_name ?? "trunks",
    options: settings.options,
    connectionTimeoutMillis: timeout,
    keepAlive: true,
    keepAliveInitialDelayMillis: 60_000,
    enableChannelBinding: settings.channel_binding !== "disable",
  };
  const mode = tlsMode(settings);
  const ssl = mode === "disable" || host.startsWith("/") ? false : await tlsOptions(mode, settings);
  return new Database({ ...config, ssl }, mode === "prefer" || mode === "allow", timeout);
}

/**
 * The modes mean what they do to libpq. Anyone can have a certificate from a public authority, so with those only the
 * host's name proves something: where libpq would refuse a weaker mode, we check the name.
 */
export function tlsMode({ sslmode = "prefer", sslrootcert }: StoreSettings): string {
  if (sslmode === "disable") return sslmode;
  if (sslrootcert === "system" || (sslmode === "verify-ca" && !sslrootcert)) return "verify-full";
  return sslmode === "require" && sslrootcert ? "verify-ca" : sslmode;
}

async function tlsOptions(mode: string, { sslrootcert, sslcert, sslkey }: StoreSettings): Promise<ConnectionOptions> {
  const paths = [sslrootcert === "system" ? undefined : sslrootcert, sslcert, sslkey];
  const [ca, cert, key] = await Promise.all(paths.map(async (path) => path && decodeText(await readFile(path), path)));
  const rejectUnauthorized = mode.startsWith("verify");
  return { ca, cert, key, rejectUnauthorized, ...(mode !== "verify-full" && { checkServerIdentity: () => undefined }) };
}

function faultOf(error: unknown): TrunksError {
  const message = messageOf(error);
  if (error instanceof pg.DatabaseError) {
    const sqlState = error.code ?? "";
    const fromPooler =
      sqlState === PROTOCOL_VIOLATION ? POOLER_FAULTS.find(([words]) => words.test(message)) : undefined;
    const code = (fromPooler ?? FAULTS.find(([states]) => states.test(sqlState)))?.[1] ?? "storage_failed";
    return new TrunksError(code, message, { data: { sqlState } });
  }
  if (/timeout expired|connection timeout|timeout exceeded/.test(message)) return timedOut();
  if (/Connection terminated|not queryable/.test(message)) return connectionCut();
  return systemFault(error);
}

export function sqlStateOf(error: unknown): unknown {
  return error instanceof TrunksError ? error.data.sqlState : undefined;
}
