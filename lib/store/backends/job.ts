import { Agent, type IncomingMessage, request } from "node:http";
import { pipeline } from "node:stream/promises";
import * as v from "valibot";
import { type ErrorCode, TrunksError } from "../../errors.ts";
import { collect, streamOf } from "../body.ts";
import type { Location } from "../location.ts";
import type { Body } from "../store.ts";
import { type Backend, httpFault, versionedStream } from "./backend.ts";

const parsedJson = v.pipe(v.string(), v.parseJson());

const failureFields = v.object({ code: v.string(), message: v.string(), data: v.record(v.string(), v.unknown()) });
const failureSchema = v.pipe(parsedJson, failureFields);

const pageSchema = v.pipe(
  parsedJson,
  v.object({
    keys: v.array(v.object({ key: v.string(), size: v.number(), modified: v.pipe(v.string(), v.toDate()) })),
    folders: v.array(v.string()),
    cursor: v.optional(v.string()),
  }),
);

type Query = Record<string, string | number | boolean | undefined>;

/**
 * The store that a runner serves to one of its jobs. There is no timeout here: the runner's own requests to the storage
 * have one, and checking a large push can take any length of time.
 */
export function openJobBackend({ host, settings: { token = "" } }: Location): Backend {
  const agent = new Agent({ keepAlive: true });

  const call = async (method: string, path: string, query: Query, body?: Body): Promise<IncomingMessage> => {
    const given = Object.entries(query).flatMap(([name, value]) => (value === undefined ? [] : [[name, `${value}`]]));
    const url = `http://${host}/store/${path}?${new URLSearchParams(given)}`;
    const reply = await new Promise<IncomingMessage>((resolve, reject) => {
      const outgoing = request(url, { method, agent, headers: { authorization: `Bearer ${token}` } }, resolve);
      outgoing.on("error", reject);
      if (body === undefined || body instanceof Uint8Array) outgoing.end(body);
      else pipeline(streamOf(body), outgoing).catch(reject);
    });
    if ((reply.statusCode ?? 0) >= 300) throw failureOf(reply.statusCode ?? 0, await textOf(reply));
    return reply;
  };

  return {
    async read(key, { range } = {}) {
      const reply = await call("GET", "value", { key, ...range });
      if (reply.statusCode === 200) return versionedStream(reply);
      await textOf(reply);
      return undefined;
    },
    async write(key, body) {
      await textOf(await call("PUT", "value", { key }, body));
    },
    create: async (key, body) => (await textOf(await call("POST", "value", { key }, body))) === "true",
    list: async (prefix, options) =>
      v.parse(pageSchema, await textOf(await call("GET", "list", { prefix, ...options }))),
    async delete(key) {
      await textOf(await call("DELETE", "value", { key }));
    },
    close: async () => agent.destroy(),
  };
}

async function textOf(reply: IncomingMessage): Promise<string> {
  return (await collect(reply)).toString();
}

/** The runner's own error, which already says what failed and where. */
function failureOf(status: number, text: string): TrunksError {
  const { success, output } = v.safeParse(failureSchema, text);
  if (!success) return httpFault(status, "this is not a runner's job service");
  return new TrunksError(output.code as ErrorCode, output.message, { data: { ...output.data, relayed: true } });
}
