import { TrunksError } from "../../errors.ts";
import { collect, streamOf } from "../body.ts";
import { checkKey, checkPrefix, compareKeys } from "../keys.ts";
import { MASK } from "../settings.ts";
import type { Body, ByteRange, ByteStream, Store } from "../store.ts";
import { type Backend, systemFault } from "./backend.ts";

/** Masking a shorter secret would garble messages, and the garbled words would reveal it. */
const SHORTEST_MASKED = 4;

/** Wraps a backend so that arguments are validated, and errors name the store and contain no credentials. */
export function withValidation(backend: Backend, url: string, secrets: readonly string[]): Store {
  const explain = (error: unknown, action: string): TrunksError =>
    toStoreError(error, `cannot ${action} in ${url}`, url, secrets);

  const attempt = async <Result>(action: string, work: () => Promise<Result>): Promise<Result> => {
    try {
      return await work();
    } catch (error) {
      throw explain(error, action);
    }
  };

  async function* download(stream: ByteStream, key: string): ByteStream {
    try {
      yield* stream;
    } catch (error) {
      throw explain(error, `read ${key}`);
    }
  }

  const upload = async <Result>(key: string, body: Body, send: (body: Body) => Promise<Result>): Promise<Result> => {
    checkKey(key);
    const source = tracked(body);
    return send(source.body).catch((error) => {
      throw source.failures[0] ?? explain(error, `write ${key}`);
    });
  };

  const watch = backend.watch?.bind(backend);
  return {
    url,
    async read(key, { range } = {}) {
      checkKey(key);
      if (range) checkRange(range);
      const isEmpty = range !== undefined && range.start === range.end;
      const stream = await attempt(`read ${key}`, () =>
        backend.read(key, { range: isEmpty ? { start: 0, end: 1 } : range }),
      );
      if (!stream || !isEmpty) return stream && download(stream, key);
      await collect(download(stream, key));
      return streamOf(new Uint8Array());
    },
    write: (key, body) => upload(key, body, (sent) => backend.write(key, sent)),
    create: (key, body) => upload(key, body, (sent) => backend.create(key, sent)),
    async list(prefix, options = {}) {
      checkPrefix(prefix);
      if (options.limit !== undefined && !(Number.isSafeInteger(options.limit) && options.limit > 0)) {
        throw new TrunksError("invalid", `a list's limit must be a whole number from 1 up, not ${options.limit}.`);
      }
      const { keys, folders, cursor } = await attempt(`list ${prefix || "keys"}`, () => backend.list(prefix, options));
      // Some servers sort by their locale.
      keys.sort((left, right) => compareKeys(left.key, right.key));
      return { keys, folders: folders.sort(compareKeys), cursor };
    },
    async delete(key) {
      checkKey(key);
      return attempt(`delete ${key}`, () => backend.delete(key));
    },
    ...(watch && {
      async watch(prefix, listener) {
        checkPrefix(prefix);
        return attempt(`watch ${prefix || "keys"}`, () => watch(prefix, listener));
      },
    }),
    close: () => backend.close(),
  };
}

/** Adds the store's URL and masks secrets. It sets no `cause`, since a provider's error holds the credentials. */
export function toStoreError(error: unknown, failure: string, url: string, secrets: readonly string[]): TrunksError {
  const { code, message, data } = systemFault(error);
  if (data.relayed) return new TrunksError(code, message, { data });
  const masked = secrets.filter((secret) => secret.length >= SHORTEST_MASKED);
  const reason = masked.reduce((text, secret) => text.replaceAll(secret, MASK), message).replace(/\.$/, "");
  const lead = code === "unavailable" ? `${url} is unreachable` : failure;
  return new TrunksError(code, `${lead}: ${reason}.`, { data: { ...data, url, reason } });
}

function checkRange({ start, end = start }: ByteRange): void {
  if (!Number.isSafeInteger(start) || !Number.isSafeInteger(end) || start < 0 || end < start) {
    throw new TrunksError("invalid", `there is no range of bytes from ${start} to ${end}.`);
  }
}

/** Records errors from reading the body. They are the caller's, so they are not retried or blamed on the store. */
function tracked(body: Body): { body: Body; failures: unknown[] } {
  const failures: unknown[] = [];
  if (body instanceof Uint8Array) return { body, failures };
  if (typeof body !== "function" && !(Symbol.asyncIterator in Object(body))) {
    throw new TrunksError("invalid", "a value must be a Uint8Array, a stream of them, or a function that gives one.");
  }
  async function* chunks(): ByteStream {
    try {
      for await (const chunk of streamOf(body)) {
        if (!(chunk instanceof Uint8Array)) throw new TrunksError("invalid", "a stream to store must give bytes.");
        yield chunk;
      }
    } catch (error) {
      failures.push(error);
      throw new TrunksError("invalid", "the value could not be read");
    }
  }
  return { body: typeof body === "function" ? chunks : chunks(), failures };
}
