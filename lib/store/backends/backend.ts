import { type ErrorCode, messageOf, systemCode, TrunksError } from "../../errors.ts";
import type { Location } from "../location.ts";
import { prefixed } from "../scope.ts";
import type { Env } from "../settings.ts";
import type { ByteStream, ReadOptions, Store } from "../store.ts";

export interface VersionedStream extends ByteStream {
  /** Changes whenever the value does, like an ETag. Only a read that has one can be resumed after a cut. */
  version?: string;
}

/**
 * A store without its validation and retries. It gets valid keys and non-empty ranges, makes one attempt at each
 * operation, and reports a transient failure as `unavailable`. Its messages give only the cause, not the URL.
 */
export interface Backend extends Omit<Store, "url" | "read"> {
  read(key: string, options?: ReadOptions): Promise<VersionedStream | undefined>;
}

export interface BackendContext {
  env: Env;
  /** Milliseconds of silence after which a request has failed. */
  timeout: number;
  /** Whether credentials that nobody named for this store may be used: a provider's chain, the SSH agent, default keys. */
  defaultCredentials: boolean;
  /** Whether the root is known to have been created, so that a missing folder means an unmounted disk. */
  established: boolean;
  /** Retries one step of a long upload, so that a failure does not lose the steps before it. */
  retry<Result>(attempt: () => Promise<Result>): Promise<Result>;
}

/** Makes no request. The provider's defaults are already among the location's settings. */
export type OpenBackend = (location: Location, context: BackendContext) => Backend | Promise<Backend>;

const SYSTEM_FAULTS: Record<string, [ErrorCode, string]> = {
  ECONNREFUSED: ["unavailable", "connection refused"],
  ECONNRESET: ["unavailable", "the connection was cut"],
  ECONNABORTED: ["unavailable", "the connection was cut"],
  EPIPE: ["unavailable", "the connection was cut"],
  ERR_STREAM_PREMATURE_CLOSE: ["unavailable", "the connection was cut"],
  ETIMEDOUT: ["unavailable", "no answer in time"],
  EHOSTUNREACH: ["unavailable", "no route to the host"],
  EHOSTDOWN: ["unavailable", "the host is down"],
  ENETUNREACH: ["unavailable", "the network is unreachable"],
  ENETDOWN: ["unavailable", "the network is down"],
  EADDRNOTAVAIL: ["unavailable", "no local address is free"],
  ENOTFOUND: ["unavailable", "the host name is unknown"],
  EAI_AGAIN: ["unavailable", "the host name could not be looked up"],
  ESTALE: ["unavailable", "stale file handle"],
  EBUSY: ["unavailable", "the file is busy"],
  EAGAIN: ["unavailable", "the file is busy"],
  EMFILE: ["unavailable", "too many open files"],
  EACCES: ["denied", "permission denied"],
  EPERM: ["denied", "permission denied"],
  EROFS: ["denied", "the file system is read-only"],
  ENOSPC: ["storage_failed", "the disk is full"],
  EDQUOT: ["storage_failed", "the disk quota is used up"],
  EPROTO: ["storage_failed", "the TLS handshake failed, as it does with a server that speaks plain http://"],
};

/** Converts a network or file system error. Each backend converts its provider's own errors. */
export function systemFault(error: unknown): TrunksError {
  if (error instanceof TrunksError) return error;
  const [code, reason] = SYSTEM_FAULTS[systemCode(error) ?? ""] ?? ["storage_failed", messageOf(error)];
  return new TrunksError(code, reason);
}

/** Converts an HTTP error status. `reason` is the provider's own description of it. */
export function httpFault(status: number, reason: string): TrunksError {
  return new TrunksError(codeOfStatus(status), `${reason} (HTTP ${status})`, { data: { status } });
}

function codeOfStatus(status: number): ErrorCode {
  if (status === 401 || status === 403) return "denied";
  if (status === 404) return "not_found";
  if (status === 501) return "unsupported";
  if (status === 507) return "storage_failed";
  return status === 408 || status === 429 || status >= 500 ? "unavailable" : "storage_failed";
}

/** Whether the error came from `httpFault`, with one of these statuses. */
export function hasHttpStatus(error: unknown, ...statuses: number[]): boolean {
  return error instanceof TrunksError && statuses.includes(Number(error.data.status));
}

export function versionedStream(chunks: ByteStream | Iterable<Uint8Array>, version?: string): VersionedStream {
  return {
    version,
    async *[Symbol.asyncIterator]() {
      yield* chunks;
    },
  };
}

/** Narrows the backend of a whole bucket to the path in its URL. */
export function withPathPrefix(backend: Backend, path: string): Backend {
  return { ...prefixed(backend, path), close: () => backend.close() };
}

export function timedOut(): TrunksError {
  return new TrunksError("unavailable", "no answer in time");
}

export function connectionCut(): TrunksError {
  return new TrunksError("unavailable", "the connection was cut");
}

/** For work that has no timeout of its own and moves little data, such as fetching a token. */
export async function withDeadline<Result>(work: Promise<Result>, milliseconds: number): Promise<Result> {
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(timedOut()), milliseconds);
  });
  return Promise.race([work, late]).finally(() => clearTimeout(timer));
}
