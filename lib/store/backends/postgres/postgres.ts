import { randomUUID } from "node:crypto";
import { hasCode, TrunksError } from "../../../errors.ts";
import type { Piece } from "../../body.ts";
import { PAGE_SIZE } from "../../keys.ts";
import type { Location } from "../../location.ts";
import type { Body, ByteStream, ListOptions, ListPage, ReadOptions } from "../../store.ts";
import {
  type Backend,
  type BackendContext,
  type VersionedStream,
  versionedStream,
  withPathPrefix,
} from "../backend.ts";
import { sendParts, upload } from "../parts.ts";
import { SLICE_BYTES } from "../slices.ts";
import { type Database, openDatabase, sqlStateOf } from "./client.ts";
import { type Statements, statementsFor } from "./sql.ts";
import { Notifications } from "./watch.ts";

/** Part of the stored format: piece n begins at n times this. */
const PIECE_BYTES = 1024 * 1024;

const NO_TABLE = "42P01";
const KEY_TAKEN = "23505";

/** The driver gives a bigint as text. */
type Head = { id: string; size: string; bytes: Buffer };
type Listed = { key: string; size: string; modified: Date; next: string };

export async function openPostgresBackend(location: Location, context: BackendContext): Promise<Backend> {
  const database = await openDatabase(location, context);
  const backend = new PostgresBackend(database, statementsFor(location.settings.schema), context);
  return withPathPrefix(backend, location.path.split("/").slice(1).join("/"));
}

class PostgresBackend implements Backend {
  private readonly notifications: Notifications;
  private settingUp: Promise<unknown> | undefined;

  constructor(
    private readonly database: Database,
    private readonly sql: Statements,
    private readonly context: BackendContext,
  ) {
    this.notifications = new Notifications(database);
  }

  async read(key: string, { range }: ReadOptions = {}): Promise<VersionedStream | undefined> {
    const { start = 0, end = Number.POSITIVE_INFINITY } = range ?? {};
    const [head] = await this.queryRows<Head>(this.sql.readHead, [key, ...spanIn(0, start, end)]);
    return head && versionedStream(this.stream(head, start, Math.min(end, Number(head.size))), head.id);
  }

  async write(key: string, body: Body): Promise<void> {
    const inParts = (pieces: AsyncIterable<Piece> | Piece[]): Promise<boolean> =>
      this.putPieces(key, pieces, "publishOver");
    const whole = async (bytes: Buffer): Promise<boolean> =>
      // The single statement cannot replace a value that has more than one piece.
      (await this.putRow(key, bytes, "replaceSmall")) || inParts([{ bytes, index: 0, last: true }]);
    await upload(body, { whole, inParts }, PIECE_BYTES);
  }

  create(key: string, body: Body): Promise<boolean> {
    const whole = (bytes: Buffer): Promise<boolean> => this.putRow(key, bytes, "create");
    return upload(body, { whole, inParts: (pieces) => this.putPieces(key, pieces, "publish") }, PIECE_BYTES);
  }

  async list(prefix: string, { folders, cursor, limit = PAGE_SIZE }: ListOptions = {}): Promise<ListPage> {
    const bounds = [cursor ?? prefix, prefix === "" ? null : `${prefix.slice(0, -1)}0`, limit + 1];
    const rows = await (folders
      ? this.queryRows<Listed>(this.sql.listLevel, [...bounds, prefix])
      : this.queryRows<Listed>(this.sql.listKeys, bounds));
    const page: ListPage = { keys: [], folders: [], cursor: rows.length > limit ? rows[limit - 1]?.next : undefined };
    for (const { key, size, modified } of rows.slice(0, limit)) {
      const slash = folders ? key.indexOf("/", prefix.length) : -1;
      if (slash < 0) page.keys.push({ key, size: Number(size), modified });
      else page.folders.push(key.slice(0, slash + 1));
    }
    return page;
  }

  async delete(key: string): Promise<void> {
    await this.queryRows(this.sql.delete, [key]);
  }

  watch(prefix: string, listener: () => void): Promise<() => Promise<void>> {
    return this.notifications.watch(prefix, listener);
  }

  async close(): Promise<void> {
    await Promise.all([this.notifications.close(), this.database.close()]);
  }

  /** Fetches each piece while the one before it is being used. */
  private async *stream(head: Head, start: number, end: number): ByteStream {
    const fetch = (number: number): Promise<{ bytes: Buffer }[]> | undefined => {
      if (Math.max(start, number * PIECE_BYTES) >= end) return undefined;
      const rows = this.database.query<Head>(this.sql.readPiece, [head.id, number, ...spanIn(number, start, end)]);
      rows.catch(() => {});
      return rows;
    };
    let number = Math.max(1, Math.floor(start / PIECE_BYTES));
    let prefetched = fetch(number);
    if (head.bytes.length > 0) yield head.bytes;
    while (prefetched) {
      const current = prefetched;
      prefetched = fetch(++number);
      const [piece] = await current;
      if (!piece) throw new TrunksError("unavailable", "the value was deleted while it was read");
      yield piece.bytes;
    }
  }

  private async putRow(key: string, bytes: Buffer, statement: "create" | "replaceSmall"): Promise<boolean> {
    // A small statement makes the tables if they are missing. Otherwise a slow link would carry a large value twice.
    if (!this.context.established && bytes.length > SLICE_BYTES) await this.execute(this.sql.sweep, []);
    return (await this.execute(this.sql[statement], [key, randomUUID(), bytes.length, bytes])) > 0;
  }

  private async putPieces(
    key: string,
    pieces: AsyncIterable<Piece> | Piece[],
    statement: "publish" | "publishOver",
  ): Promise<boolean> {
    const id = randomUUID();
    let begun: Promise<unknown> | undefined;
    let size = 0;
    try {
      await this.execute(this.sql.sweep, []);
      await sendParts(pieces, async ({ bytes, index }) => {
        size += bytes.length;
        begun ??= this.execute(this.sql.begin, [id, bytes]);
        await begun;
        if (index > 0) await this.execute(this.sql.addPiece, [id, index, bytes]);
      });
      await this.publish(statement, [key, id, size]);
      return true;
    } catch (error) {
      if (!hasCode(error, "unavailable")) await this.database.query(this.sql.abandon, [id]).catch(() => {});
      if (sqlStateOf(error) === KEY_TAKEN) return false;
      throw error;
    }
  }

  private async publish(statement: "publish" | "publishOver", values: unknown[]): Promise<void> {
    const count = await this.execute(this.sql[statement], values).catch((error) => {
      if (statement === "publish" || sqlStateOf(error) !== KEY_TAKEN) throw error;
    });
    // Another writer stored the key after we took it from the old value and before we gave it to ours.
    if (count === undefined) return this.publish(statement, values);
    if (count === 0) throw new TrunksError("timed_out", "the upload took more than a day, and was dropped");
  }

  /** Runs a read or a delete. Before our tables exist, it returns no rows. */
  private queryRows<Row extends object>(statement: string, values: unknown[]): Promise<Row[]> {
    return this.database.query<Row>(statement, values).catch((error) => {
      if (sqlStateOf(error) !== NO_TABLE || this.context.established) throw error;
      return [];
    });
  }

  /** Runs an idempotent write with retries, creating the tables if needed. Returns the number of rows. */
  private execute(statement: string, values: unknown[]): Promise<number> {
    return this.context.retry(async () => {
      const rows = await this.database.query(statement, values).catch(async (error) => {
        if (sqlStateOf(error) !== NO_TABLE || this.context.established) throw error;
        this.settingUp ??= this.database.query(this.sql.setUp).finally(() => {
          this.settingUp = undefined;
        });
        await this.settingUp;
        return this.database.query(statement, values);
      });
      return rows.length;
    });
  }
}

/** The part of a range that lies in one piece, as `substr` takes it: a position counted from 1, and a length. */
function spanIn(number: number, start: number, end: number): [number, number] {
  const clamp = (offset: number): number => Math.min(Math.max(offset - number * PIECE_BYTES, 0), PIECE_BYTES);
  return [clamp(start) + 1, clamp(end) - clamp(start)];
}
