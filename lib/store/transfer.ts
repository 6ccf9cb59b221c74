import picomatch from "picomatch";
import { mapConcurrently } from "../concurrently.ts";
import { TrunksError } from "../errors.ts";
import { checkKey, folderOf } from "./keys.ts";
import { exists, listKeys, listPages } from "./operations.ts";
import type { ByteStream, ListedKey, Store } from "./store.ts";

export interface TransferProgress {
  /** The key that is being copied, or was last. */
  key: string;
  /** How many keys are done. */
  keys: number;
  /** How many bytes are sent. It goes back when an attempt fails and another begins. */
  bytes: number;
}

export interface TransferOptions {
  /** Copy only the keys that match this pattern. */
  glob?: string;
  /** How many keys at once. Default 8. */
  concurrency?: number;
  onProgress?(progress: TransferProgress): void;
}

/** The keys that match a pattern, in which `*` stays within a part and `**` spans parts. */
export async function* glob(store: Store, pattern: string): AsyncIterable<ListedKey> {
  const { prefix, matches } = parseGlob(pattern);
  for await (const listed of listKeys(store, prefix)) if (matches(listed.key)) yield listed;
}

function parseGlob(pattern: string): { prefix: string; matches(key: string): boolean } {
  if (pattern === "") throw new TrunksError("invalid", 'a pattern may not be empty. "**" matches every key.');
  const [literal = ""] = pattern.split(/[*?[{(!@+\\]/, 1);
  return { prefix: folderOf(literal), matches: picomatch(pattern, { dot: true }) };
}

/** Streams one value to another key, replacing what is there. */
export async function copy(store: Store, from: string, to: string): Promise<void> {
  checkKey(to);
  if (from !== to) return store.write(to, () => contentOf(store, from));
  if (!(await exists(store, from))) throw noKey(store, from);
}

/** Copies and then deletes, so a failure may leave both keys but never neither. */
export async function move(store: Store, from: string, to: string): Promise<void> {
  await copy(store, from, to);
  if (from !== to) await store.delete(from);
}

/** Copies every key of one store to another. Pass scopes to copy a part. */
export async function transfer(
  source: Store,
  target: Store,
  options: TransferOptions = {},
): Promise<Omit<TransferProgress, "key">> {
  const { concurrency = 8, onProgress } = options;
  if (!Number.isSafeInteger(concurrency) || concurrency < 1) {
    throw new TrunksError("invalid", `concurrency must be a whole number from 1 up, not ${concurrency}.`);
  }
  if (placeOf(target).startsWith(placeOf(source)) && queryOf(target) === queryOf(source)) {
    throw new TrunksError("invalid", `cannot transfer ${source.url} into itself.`);
  }
  const { prefix, matches } = parseGlob(options.glob ?? "**");
  const total = { keys: 0, bytes: 0 };

  const send = async ({ key }: ListedKey): Promise<void> => {
    let sent = 0;
    await target.write(key, async function* (): ByteStream {
      total.bytes -= sent;
      sent = 0;
      for await (const chunk of contentOf(source, key)) {
        yield chunk;
        sent += chunk.length;
        total.bytes += chunk.length;
        onProgress?.({ key, ...total });
      }
    });
    total.keys++;
    onProgress?.({ key, ...total });
  };

  for await (const { keys } of listPages(source, prefix)) {
    const matching = keys.filter(({ key }) => matches(key));
    await mapConcurrently(matching, concurrency, send);
  }
  return total;
}

async function* contentOf(store: Store, key: string): ByteStream {
  const stream = await store.read(key);
  if (!stream) throw noKey(store, key);
  yield* stream;
}

function noKey(store: Store, key: string): TrunksError {
  return new TrunksError("not_found", `there is no key ${key} in ${store.url}.`);
}

function placeOf({ url }: Store): string {
  return url.replace(/\/?(\?.*)?$/, "/");
}

function queryOf({ url }: Store): string | undefined {
  return url.split("?")[1];
}
