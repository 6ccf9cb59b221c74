import { createHash, randomUUID } from "node:crypto";
import type { Readable } from "node:stream";
import {
  AbortMultipartUploadCommand,
  CompleteMultipartUploadCommand,
  CreateMultipartUploadCommand,
  DeleteObjectCommand,
  GetObjectCommand,
  HeadObjectCommand,
  ListObjectsV2Command,
  PutObjectCommand,
  UploadPartCommand,
} from "@aws-sdk/client-s3";
import { hasCode, TrunksError } from "../../../errors.ts";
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
import { detectLostRace, keyTaken, retryUnless, sendParts, upload } from "../parts.ts";
import { withAwsEndpoint } from "./aws-profile.ts";
import { S3Connection } from "./client.ts";
import { type S3Target, targetOf } from "./presets.ts";

const MAX_PARTS = 10_000;

/** The `If-None-Match` of a write. */
type Condition = "*" | undefined;

export async function openS3Backend(given: Location, context: BackendContext): Promise<Backend> {
  const location = await withAwsEndpoint(given);
  const target = targetOf(location);
  return withPathPrefix(new S3Backend(new S3Connection(location, target, context), target, context), target.prefix);
}

class S3Backend implements Backend {
  constructor(
    private readonly connection: S3Connection,
    private readonly target: S3Target,
    private readonly context: BackendContext,
  ) {}

  async read(key: string, { range }: ReadOptions = {}): Promise<VersionedStream | undefined> {
    const command = new GetObjectCommand({ ...this.object(key), Range: range && rangeHeader(range) });
    try {
      const { Body, ETag, ContentRange, ContentLength } = await this.connection.send((s3) => s3.send(command));
      const body = Body as Readable;
      requireRange(range, { contentRange: ContentRange, contentLength: ContentLength, body });
      return versionedStream(body, ETag);
    } catch (error) {
      if (hasHttpStatus(error, 416)) return versionedStream([]);
      // Any other 404 is a missing bucket, or a server that is not S3.
      if (s3CodeOf(error) === "NoSuchKey") return undefined;
      throw error;
    }
  }

  write(key: string, body: Body): Promise<void> {
    return this.put(key, body, undefined);
  }

  async create(key: string, body: Body): Promise<boolean> {
    try {
      // Not every server that honours the condition on one request does so on an upload in parts.
      await (body instanceof Uint8Array ? this.putWhole(key, body, "*") : this.put(key, body, "*"));
      return true;
    } catch (error) {
      // Some releases of MinIO answer 304 to a loser, and NoSuchKey to a winner.
      if (hasHttpStatus(error, 412, 304)) return false;
      if (!["NoSuchKey", "NotImplemented"].includes(s3CodeOf(error))) throw error;
      throw new TrunksError("unsupported", "the server rejects If-None-Match");
    }
  }

  async list(prefix: string, { folders, cursor, limit = PAGE_SIZE }: ListOptions = {}): Promise<ListPage> {
    const command = new ListObjectsV2Command({
      Bucket: this.target.bucket,
      Prefix: prefix,
      Delimiter: folders ? "/" : undefined,
      ContinuationToken: cursor,
      MaxKeys: Math.min(limit, PAGE_SIZE),
    });
    const page = await this.connection.send((s3) => s3.send(command));
    if (page.IsTruncated && !page.NextContinuationToken) {
      throw new TrunksError("unsupported", "the server cut a list short and gave no token to go on with");
    }
    const keys = (page.Contents ?? []).map(({ Key = "", Size = 0, LastModified = new Date(0) }) => ({
      key: Key,
      size: Size,
      modified: LastModified,
    }));
    return {
      // A web console's "new folder" is an empty object whose name ends in a slash.
      keys: keys.filter(({ key }) => !key.endsWith("/")),
      folders: (page.CommonPrefixes ?? []).flatMap(({ Prefix }) => Prefix ?? []),
      cursor: page.IsTruncated ? page.NextContinuationToken : undefined,
    };
  }

  async delete(key: string): Promise<void> {
    await this.connection
      .send((s3) => s3.send(new DeleteObjectCommand(this.object(key))))
      .catch((error) => (s3CodeOf(error) === "NoSuchKey" ? undefined : Promise.reject(error)));
  }

  close(): Promise<void> {
    return this.connection.close();
  }

  private object(key: string): { Bucket: string; Key: string } {
    return { Bucket: this.target.bucket, Key: key };
  }

  /** The signature covers the bytes already, but a hosted bucket with Object Lock takes none without an MD5. */
  private payload(bytes: Uint8Array): { Body: Uint8Array; ContentMD5?: string } {
    if (this.target.endpoint?.startsWith("http:")) return { Body: bytes };
    return { Body: bytes, ContentMD5: createHash("md5").update(bytes).digest("base64") };
  }

  private step<Output>(request: Parameters<typeof this.connection.send<Output>>[0]): Promise<Output> {
    return this.context.retry(() => this.connection.send(request));
  }

  private put(key: string, body: Body, IfNoneMatch: Condition): Promise<void> {
    return upload(body, {
      whole: (bytes) => this.putWhole(key, bytes, IfNoneMatch),
      inParts: (parts) => this.putParts(key, parts, IfNoneMatch),
    });
  }

  private async putWhole(key: string, bytes: Uint8Array, IfNoneMatch: Condition): Promise<void> {
    const command = new PutObjectCommand({ ...this.object(key), ...this.payload(bytes), IfNoneMatch });
    const isTaken = async (): Promise<boolean> => !!IfNoneMatch && !!(await this.head(key));
    const send = (): Promise<unknown> => this.connection.send((s3) => s3.send(command));
    await this.context.retry(() => detectLostRace(send(), isTaken));
  }

  /** The object's metadata, if it exists. */
  private async head(key: string): Promise<Record<string, string> | undefined> {
    return this.step((s3) => s3.send(new HeadObjectCommand(this.object(key)))).then(
      ({ Metadata }) => Metadata ?? {},
      (error) => (hasHttpStatus(error, 404) ? undefined : Promise.reject(error)),
    );
  }

  private async putParts(key: string, parts: AsyncIterable<Piece>, IfNoneMatch: Condition): Promise<void> {
    const uploadTag = randomUUID();
    const begin = new CreateMultipartUploadCommand({ ...this.object(key), Metadata: { upload: uploadTag } });
    const { UploadId } = await this.step((s3) => s3.send(begin));
    const upload = { ...this.object(key), UploadId };
    try {
      const Parts = await sendParts(parts, async ({ bytes, index }) => {
        if (index === MAX_PARTS) {
          throw new TrunksError("limit_exceeded", "a value may have at most 10,000 parts of 8 MiB");
        }
        const command = new UploadPartCommand({ ...upload, ...this.payload(bytes), PartNumber: index + 1 });
        return { PartNumber: index + 1, ETag: (await this.step((s3) => s3.send(command))).ETag };
      });
      if (IfNoneMatch && (await this.head(key))) throw keyTaken();
      const completion = new CompleteMultipartUploadCommand({ ...upload, MultipartUpload: { Parts }, IfNoneMatch });
      await this.complete(key, uploadTag, completion);
    } catch (error) {
      // Uploaded parts cost money until the upload is aborted, but an unresponsive server would only time out again.
      const isSilent = hasCode(error, "unavailable") && error.data.status === undefined;
      if (!isSilent) {
        await this.connection.send((s3) => s3.send(new AbortMultipartUploadCommand(upload))).catch(() => {});
      }
      throw error;
    }
  }

  private async complete(key: string, uploadTag: string, command: CompleteMultipartUploadCommand): Promise<void> {
    try {
      await retryUnless([404, 409], this.context, () => this.connection.send((s3) => s3.send(command)));
    } catch (error) {
      // The upload is also gone if it was completed, and the reply to that was lost.
      if (!hasHttpStatus(error, 404) || (await this.head(key))?.upload !== uploadTag) throw error;
    }
  }
}

function s3CodeOf(error: unknown): string {
  return error instanceof TrunksError ? String(error.data.s3Code) : "";
}
