import { createHash, randomUUID } from "node:crypto";
import * as v from "valibot";
import { TrunksError } from "../../../errors.ts";
import type { Piece } from "../../body.ts";
import { PAGE_SIZE } from "../../keys.ts";
import type { Location } from "../../location.ts";
import type { Body, ListOptions, ListPage, ReadOptions } from "../../store.ts";
import {
  type Backend,
  type BackendContext,
  hasHttpStatus,
  type VersionedStream,
  versionedStream,
  withPathPrefix,
} from "../backend.ts";
import { rangeHeader, requireRange } from "../http.ts";
import { detectLostRace, keyTaken, PART_BYTES, retryUnless, upload } from "../parts.ts";
import { GcsClient } from "./client.ts";

const ListedObject = v.object({ name: v.string(), size: v.optional(v.string(), "0"), updated: v.string() });
const Listing = v.pipe(
  v.string(),
  v.parseJson(),
  v.object({
    items: v.nullish(v.array(ListedObject), []),
    prefixes: v.nullish(v.array(v.string()), []),
    nextPageToken: v.optional(v.string()),
  }),
);

const StoredObject = v.pipe(v.string(), v.parseJson(), v.object({ size: v.string() }));

type Query = Record<string, string | undefined>;

export function openGcsBackend({ host, path, settings }: Location, context: BackendContext): Backend {
  return withPathPrefix(new GcsBackend(new GcsClient(settings, context), `/storage/v1/b/${host}/o`, context), path);
}

class GcsBackend implements Backend {
  private hasSeenBucket = false;

  constructor(
    private readonly client: GcsClient,
    private readonly objects: string,
    private readonly context: BackendContext,
  ) {}

  async read(key: string, { range }: ReadOptions = {}): Promise<VersionedStream | undefined> {
    try {
      const path = `/download${this.objects}/${encodeURIComponent(key)}?alt=media`;
      const body = await this.client.open("GET", path, { headers: range && { range: rangeHeader(range) } });
      const { "content-range": contentRange, "content-length": length, "x-goog-generation": generation } = body.headers;
      requireRange(range, { contentRange, contentLength: length === undefined ? undefined : Number(length), body });
      return versionedStream(body, generation?.toString());
    } catch (error) {
      return hasHttpStatus(error, 416) ? versionedStream([]) : this.ignoreMissingKey(error);
    }
  }

  write(key: string, body: Body): Promise<void> {
    return this.put(key, body, {});
  }

  async create(key: string, body: Body): Promise<boolean> {
    try {
      await this.put(key, body, { ifGenerationMatch: "0" });
      return true;
    } catch (error) {
      if (hasHttpStatus(error, 412)) return false;
      throw error;
    }
  }

  async list(prefix: string, { folders, cursor, limit = PAGE_SIZE }: ListOptions = {}): Promise<ListPage> {
    const query = queryOf({
      prefix,
      delimiter: folders ? "/" : undefined,
      pageToken: cursor,
      maxResults: String(Math.min(limit, PAGE_SIZE)),
      fields: "items(name,size,updated),prefixes,nextPageToken",
    });
    const { text } = await this.client.call("GET", this.objects + query).catch((error) => {
      throw hasHttpStatus(error, 404) ? new TrunksError("not_found", "the bucket does not exist (HTTP 404)") : error;
    });
    const listing = v.safeParse(Listing, text);
    if (!listing.success) throw new TrunksError("unavailable", "the reply was not Google Cloud Storage's");
    this.hasSeenBucket = true;
    const { items, prefixes, nextPageToken } = listing.output;
    const keys = items.map(({ name, size, updated }) => ({
      key: name,
      size: Number(size),
      modified: new Date(updated),
    }));
    return {
      keys: keys.filter(({ key }) => !key.endsWith("/")),
      folders: prefixes,
      cursor: nextPageToken || undefined,
    };
  }

  async delete(key: string): Promise<void> {
    await this.client
      .call("DELETE", `${this.objects}/${encodeURIComponent(key)}`)
      .catch((error) => this.ignoreMissingKey(error));
  }

  close(): Promise<void> {
    return this.client.close();
  }

  /** A missing bucket and a missing key both give 404. If the message does not tell which, a list request does. */
  private async ignoreMissingKey(error: unknown): Promise<undefined> {
    if (!hasHttpStatus(error, 404)) throw error;
    if (!this.hasSeenBucket && !String(error).includes("No such object")) await this.list("", { limit: 1 });
    return undefined;
  }

  private has(key: string): Promise<boolean> {
    return this.context.retry(() =>
      this.client.call("GET", `${this.objects}/${encodeURIComponent(key)}?fields=name`).then(
        () => true,
        (error) => this.ignoreMissingKey(error).then(() => false),
      ),
    );
  }

  private put(key: string, body: Body, condition: Query): Promise<void> {
    const path = (uploadType: string): string =>
      `/upload${this.objects}${queryOf({ uploadType, name: key, ...condition })}`;
    const isTaken = async (): Promise<boolean> => !!condition.ifGenerationMatch && this.has(key);
    return upload(body, {
      whole: async (bytes) => {
        const request = multipartRelated(
          { name: key, md5Hash: createHash("md5").update(bytes).digest("base64") },
          bytes,
        );
        await this.context.retry(() => detectLostRace(this.client.call("POST", path("multipart"), request), isTaken));
      },
      inParts: async (parts) => {
        // Skip a long upload that is bound to be refused. Emulators would not even refuse it.
        if (await isTaken()) throw keyTaken();
        const request = { headers: { "content-type": "application/json" }, body: JSON.stringify({ name: key }) };
        const { reply } = await this.context.retry(() => this.client.call("POST", path("resumable"), request));
        // Use only the path of the session's URL, so that a reply cannot redirect our token to another host.
        const { pathname, search } = new URL(reply.headers.location ?? "", "https://host");
        const md5 = createHash("md5");
        for await (const part of parts) {
          md5.update(part.bytes);
          await this.sendPart(pathname + search, part, part.last ? md5.digest("base64") : undefined);
        }
      },
    });
  }

  /** The server may keep only some of a part. It ignores bytes that it already has, so resending is safe. */
  private async sendPart(session: string, { bytes, index, last }: Piece, md5: string | undefined): Promise<void> {
    const start = index * PART_BYTES;
    const end = start + bytes.length;
    let from = start;
    await retryUnless([404, 410], this.context, async () => {
      const range = `bytes ${from}-${end - 1}/${last ? end : "*"}`;
      const headers = { "content-range": range, ...(md5 && { "x-goog-hash": `md5=${md5}` }) };
      const { reply, text } = await this.client.call("PUT", session, { headers, body: bytes.subarray(from - start) });
      if (reply.statusCode !== 308) {
        const stored = v.safeParse(StoredObject, text);
        if (last && stored.success && Number(stored.output.size) === end) return;
        throw new TrunksError("storage_failed", "the server stored something other than what was sent");
      }
      const kept = Number(/-(\d+)$/.exec(reply.headers.range ?? "")?.[1] ?? -1) + 1;
      if (kept >= end && !last) return;
      from = Math.min(Math.max(kept, start), end - 1);
      throw new TrunksError("unavailable", "the upload stalled");
    });
  }
}

function queryOf(query: Query): string {
  const pairs = Object.entries(query).flatMap(([name, value]) => (value ? `${name}=${encodeURIComponent(value)}` : []));
  return `?${pairs.join("&")}`;
}

/** An object's metadata and its bytes, as one `multipart/related` request. */
function multipartRelated(metadata: object, bytes: Buffer): { headers: Record<string, string>; body: Buffer } {
  const boundary = randomUUID();
  const part = (type: string): string => `--${boundary}\r\nContent-Type: ${type}\r\n\r\n`;
  const head = `${part("application/json")}${JSON.stringify(metadata)}\r\n${part("application/octet-stream")}`;
  return {
    headers: { "content-type": `multipart/multipartRelated; boundary=${boundary}` },
    body: Buffer.concat([Buffer.from(head), bytes, Buffer.from(`\r\n--${boundary}--`)]),
  };
}
