import { randomUUID } from "node:crypto";
import type { Readable } from "node:stream";
import type { BlobItem, BlobPrefix, BlobRequestConditions, ContainerClient } from "@azure/storage-blob";
import { TrunksError } from "../../../errors.ts";
import { PAGE_SIZE } from "../../keys.ts";
import type { Location } from "../../location.ts";
import type { Body, ByteStream, ListOptions, ListPage, ReadOptions } from "../../store.ts";
import {
  type Backend,
  type BackendContext,
  connectionCut,
  hasHttpStatus,
  type VersionedStream,
  versionedStream,
  withPathPrefix,
} from "../backend.ts";
import { HttpTransport, requireRange } from "../http.ts";
import { retryUnless, sendParts, upload } from "../parts.ts";
import { connect, rethrow } from "./client.ts";

const MAX_BLOCKS = 50_000;

export async function openAzureBackend(location: Location, context: BackendContext): Promise<Backend> {
  const transport = new HttpTransport(context);
  const backend = new AzureBackend(await connect(location, context, transport), transport, context);
  return withPathPrefix(backend, location.path.split("/").slice(1).join("/"));
}

class AzureBackend implements Backend {
  constructor(
    private readonly container: ContainerClient,
    private readonly transport: HttpTransport,
    private readonly context: BackendContext,
  ) {}

  async read(key: string, { range }: ReadOptions = {}): Promise<VersionedStream | undefined> {
    const count = range?.end === undefined ? undefined : range.end - range.start;
    try {
      const blob = this.container.getBlobClient(key);
      const reply = await blob.download(range?.start, count, { maxRetryRequests: 0 }).catch(rethrow);
      // The stream is already flowing. Without a listener, an error before anyone reads it would end the process.
      const body = (reply.readableStreamBody as Readable).on("error", () => {});
      requireRange(range, { contentRange: reply.contentRange, contentLength: reply.contentLength, body });
      if (!isDirectory(reply)) return versionedStream(reportingInterruption(body), reply.etag);
      body.destroy();
      return undefined;
    } catch (error) {
      if (hasHttpStatus(error, 416)) return versionedStream([]);
      if (azureCodeOf(error) === "BlobNotFound") return undefined;
      throw error;
    }
  }

  write(key: string, body: Body): Promise<void> {
    return this.put(key, body, {});
  }

  async create(key: string, body: Body): Promise<boolean> {
    try {
      await this.put(key, body, { ifNoneMatch: "*" });
      return true;
    } catch (error) {
      if (azureCodeOf(error) === "BlobAlreadyExists" || hasHttpStatus(error, 412)) return false;
      throw error;
    }
  }

  async list(prefix: string, { folders, cursor, limit = PAGE_SIZE }: ListOptions = {}): Promise<ListPage> {
    const options = { prefix, includeMetadata: true };
    const listing = folders ? this.container.listBlobsByHierarchy("/", options) : this.container.listBlobsFlat(options);
    const { value: page } = await listing
      .byPage({ continuationToken: cursor, maxPageSize: limit })
      .next()
      .catch(rethrow);
    const { blobItems, blobPrefixes = [] }: { blobItems: BlobItem[]; blobPrefixes?: BlobPrefix[] } = page.segment;
    return {
      keys: blobItems
        .filter((blob) => !isDirectory(blob))
        .map(({ name, properties }) => ({
          key: name,
          size: properties.contentLength ?? 0,
          modified: properties.lastModified,
        })),
      folders: blobPrefixes.map(({ name }) => name),
      cursor: page.continuationToken || undefined,
    };
  }

  async delete(key: string): Promise<void> {
    try {
      await this.container.getBlobClient(key).delete().catch(rethrow);
    } catch (error) {
      if (azureCodeOf(error) !== "BlobNotFound") throw error;
    }
  }

  close(): Promise<void> {
    return this.transport.close();
  }

  private put(key: string, body: Body, conditions: BlobRequestConditions): Promise<void> {
    const blob = this.container.getBlockBlobClient(key);
    const step = async (request: () => Promise<unknown>): Promise<void> =>
      void (await this.context.retry(() => request().catch(rethrow)));
    return upload(body, {
      whole: (bytes) => step(() => blob.upload(bytes, bytes.length, { conditions })),
      inParts: async (parts) => {
        // Writers of one key share its uncommitted blocks, so our block ids must be unique, and all of one length.
        const uploadId = randomUUID();
        const blocks = await sendParts(parts, async ({ bytes, index }) => {
          if (index === MAX_BLOCKS) {
            throw new TrunksError("limit_exceeded", "a value may have at most 50,000 parts of 8 MiB");
          }
          const id = btoa(uploadId + String(index).padStart(6, "0"));
          await step(() => blob.stageBlock(id, bytes, bytes.length));
          return id;
        });
        await retryUnless([400], this.context, () => blob.commitBlockList(blocks, { conditions }).catch(rethrow));
      },
    });
  }
}

/** An account with a hierarchical namespace shows each folder as an empty blob. */
function isDirectory({ metadata }: { metadata?: Record<string, string> }): boolean {
  return metadata?.hdi_isfolder === "true";
}

/** Reports an interrupted download as a retryable outage. The SDK would call it "data corruption". */
async function* reportingInterruption(body: Readable): ByteStream {
  try {
    yield* body;
  } catch {
    throw connectionCut();
  }
}

function azureCodeOf(error: unknown): unknown {
  return error instanceof TrunksError ? error.data.azureCode : undefined;
}
