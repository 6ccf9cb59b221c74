import { backoffDelay } from "../../backoff.ts";
import { hasCode, TrunksError } from "../../errors.ts";
import { realWorld, type World } from "../../world.ts";
import type { Body, ByteRange, ByteStream } from "../store.ts";
import { type Backend, systemFault, type VersionedStream } from "./backend.ts";

export const DEFAULT_STORE_RETRIES = 7;

const BACKOFF = { first: 100, max: 2500, jitter: 0.5 };
/** By default no attempt begins later than 9 s after the first failure, so two timeouts are the longest wait. */
const TIME_BUDGET_PER_RETRY = 9000 / DEFAULT_STORE_RETRIES;

export type Retry = <Result>(attempt: () => Promise<Result>) => Promise<Result>;

/** Errors whose retries are used up. An enclosing retry must not retry them again and multiply the wait. */
const exhausted = new WeakSet<TrunksError>();

/** Repeats what fails as `unavailable`, with pauses that double and are jittered. */
export function retrier(retries: number, world: World = realWorld): Retry {
  return async (attempt) => {
    let firstFailure: number | undefined;
    for (let failures = 0; ; failures++) {
      try {
        return await attempt();
      } catch (error) {
        const fault = systemFault(error);
        if (fault.code !== "unavailable" || exhausted.has(fault)) throw fault;
        firstFailure ??= world.elapsed();
        if (failures >= retries || world.elapsed() - firstFailure > retries * TIME_BUDGET_PER_RETRY) {
          exhausted.add(fault);
          throw fault;
        }
        await world.sleep(backoffDelay(BACKOFF, failures, world.random()));
      }
    }
  };
}

export function withRetry(backend: Backend, retry: Retry): Backend {
  const upload = <Result>(body: Body, send: () => Promise<Result>): Promise<Result> =>
    body instanceof Uint8Array || typeof body === "function" ? retry(send) : send();
  return {
    async read(key, options) {
      const download = await retry(() => backend.read(key, options));
      const reopen: Reopen = (range) => backend.read(key, { range });
      return download && resumed(download, options?.range, reopen, retry);
    },
    write: (key, body) => upload(body, () => backend.write(key, body)),
    create: (key, body) => upload(body, () => backend.create(key, body)),
    list: (prefix, options) => retry(() => backend.list(prefix, options)),
    delete: (key) => retry(() => backend.delete(key)),
    watch: backend.watch?.bind(backend),
    close: () => backend.close(),
  };
}

type Reopen = (range: ByteRange | undefined) => Promise<VersionedStream | undefined>;

/** Resumes an interrupted download, but only if the value has not changed in between. */
async function* resumed(
  first: VersionedStream,
  range: ByteRange | undefined,
  reopen: Reopen,
  retry: Retry,
): ByteStream {
  let chunks: AsyncIterator<Uint8Array> | undefined = first[Symbol.asyncIterator]();
  let version = first.version;
  let delivered = 0;

  const resume = async (): Promise<AsyncIterator<Uint8Array>> => {
    const start = (range?.start ?? 0) + delivered;
    if (start === range?.end) return (async function* (): AsyncGenerator<Uint8Array> {})();
    const download = await reopen(delivered === 0 ? range : { start, end: range?.end });
    if (download && (delivered === 0 || (version !== undefined && download.version === version))) {
      version = download.version;
      return download[Symbol.asyncIterator]();
    }
    for await (const _ of download ?? []) break;
    const fault = new TrunksError("unavailable", "the connection was cut, and the value may have changed since");
    exhausted.add(fault);
    throw fault;
  };

  const next = async (): Promise<IteratorResult<Uint8Array>> => {
    chunks ??= await resume();
    return chunks.next().catch((error) => {
      if (hasCode(systemFault(error), "unavailable")) chunks = undefined;
      throw error;
    });
  };

  try {
    for (let step = await retry(next); !step.done; step = await retry(next)) {
      delivered += step.value.length;
      yield step.value;
    }
  } finally {
    await chunks?.return?.();
  }
}
