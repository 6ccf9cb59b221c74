import type { Writable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { systemCode, TrunksError } from "../../errors.ts";
import type { ByteStream } from "../../store/store.ts";
import type { ObjectReader } from "../reader.ts";
import type { RepoView } from "../repo-view.ts";
import { answerFetch } from "./fetch.ts";
import { parseFetchRequest } from "./fetch-request.ts";
import { listRefs } from "./ls-refs.ts";
import { FLUSH, formatLines, protocolError, RESPONSE_END } from "./pkt-line.ts";
import { type Request, readRequests } from "./request.ts";

interface Served {
  state: RepoView;
  reader(): ObjectReader;
  /** Called before Git is told of the refs. A partial clone that only wants objects never asks for them. */
  beforeListing?(): Promise<void>;
}

/**
 * Plays `git upload-pack` in version 2 of Git's protocol, for a trunk whose state has been read, until Git has no more
 * requests. Call it after the empty line that accepts `stateless-connect`.
 */
export async function serveUpload(trunk: Served, input: ByteStream, output: Writable): Promise<void> {
  try {
    await pipeline(converse(trunk, input), output, { end: false });
  } catch (error) {
    // Git hangs up when it has been told of an error, or has met one of its own and said so.
    if (systemCode(error) !== "EPIPE") throw error;
  }
}

async function* converse(trunk: Served, input: ByteStream): AsyncGenerator<Buffer> {
  const capabilities = [
    "agent=trunks",
    "ls-refs=unborn",
    "fetch=shallow filter wait-for-done",
    `object-format=${trunk.state.objectFormat}`,
  ];
  yield Buffer.concat([formatLines(["version 2", ...capabilities]), FLUSH]);
  for await (const request of readRequests(input)) {
    try {
      yield* answer(trunk, request);
    } catch (error) {
      if (!(error instanceof TrunksError)) throw error;
      yield formatLines([`ERR trunks: ${error.message.slice(0, 4000)}`]);
      return;
    }
    yield Buffer.concat([FLUSH, RESPONSE_END]);
  }
}

async function* answer(trunk: Served, request: Request): AsyncGenerator<Buffer> {
  const { state } = trunk;
  if (request.command === "ls-refs") await trunk.beforeListing?.();
  if (request.command === "ls-refs") yield formatLines(listRefs(state, request));
  else if (request.command === "fetch") yield* answerFetch(state, trunk.reader(), parseFetchRequest(request, state));
  else throw protocolError(`there is no command ${JSON.stringify(request.command.slice(0, 40))}`);
}
