import type { HttpBindings } from "@hono/node-server";
import { type Artifact, fileNameOf, readArtifact } from "../lib/ci/blobs/artifacts.ts";
import { sizeOf } from "../lib/ci/blobs/blobs.ts";
import { sendStream } from "../lib/http-server.ts";
import type { ByteRange, ByteStream, Store } from "../lib/store/store.ts";

/** A file to send over HTTP. */
export interface HttpDownload {
  /** Never that of other content. */
  id: string;
  name: string;
  type: string;
  size: number;
  read(range: ByteRange): ByteStream;
}

export function artifactDownload(ci: Store, artifact: Artifact): HttpDownload {
  const { type, blob } = artifact;
  const read: HttpDownload["read"] = (range) => readArtifact(ci, artifact, range);
  return { id: blob.id, name: fileNameOf(artifact), type, size: sizeOf(blob), read };
}

/** Answers a GET or a HEAD, with or without a range. Azure's clients name that header their own way. */
export async function sendDownload({ incoming, outgoing }: HttpBindings, download: HttpDownload): Promise<Response> {
  const { id, name, type, size } = download;
  const asked = rangeOf(String(incoming.headers["x-ms-range"] ?? incoming.headers.range ?? ""), size);
  if (asked && asked.start >= asked.end) {
    return new Response(null, { status: 416, headers: { "content-range": `bytes */${size}` } });
  }
  const range = asked ?? { start: 0, end: size };
  const headers = {
    "accept-ranges": "bytes",
    "content-type": type,
    "content-length": `${range.end - range.start}`,
    "content-disposition": `attachment; filename*=UTF-8''${encodeURIComponent(name).replace(/['()*]/g, percentEncoded)}`,
    etag: `"${id}"`,
    ...(asked && { "content-range": `bytes ${range.start}-${range.end - 1}/${size}` }),
  };
  const status = asked ? 206 : 200;
  if (incoming.method === "HEAD") return new Response(null, { status, headers });
  return sendStream(outgoing, status, headers, download.read(range));
}

/** A header that is not one range is ignored, as HTTP allows. */
export function rangeOf(header: string, size: number): Required<ByteRange> | undefined {
  const [, first, last] = /^bytes=(\d{1,15})?-(\d{1,15})?$/.exec(header) ?? [];
  if (first === undefined) {
    return last === undefined ? undefined : { start: Math.max(size - Number(last), 0), end: size };
  }
  return { start: Number(first), end: last === undefined ? size : Math.min(Number(last) + 1, size) };
}

function percentEncoded(character: string): string {
  return `%${character.charCodeAt(0).toString(16)}`;
}
