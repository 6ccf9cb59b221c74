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
import { readRequests, type UploadRequest } from "./request.ts";

interface UploadSource {
  state: RepoView;
  reader(): ObjectReader;
  /** Called before Git is told of the refs. A partial clone that only wants objects never asks for them. */
  beforeListing?(): Promise<void>;
}

/**
 * Acts as `git upload-pack` in version 2 of Git's protocol, until Git has no more requests. Call it after the empty
 * line that accepts `stateless-connect`.
 */
export async function serveUpload(trunk: UploadSource, input: ByteStream, output: Writable): Promise<void> {
  try {
    await pipeline(answerRequests(trunk, input), output, { end: false });
  } catch (error) {
    // Git closes the pipe after an error, whether ours or its own, and has already reported it.
    if (systemCode(error) !== "EPIPE") throw error;
  }
}

async function* answerRequests(trunk: UploadSource, input: ByteStream): AsyncGenerator<Buffer> {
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

async function* answer(trunk: UploadSource, request: UploadRequest): AsyncGenerator<Buffer> {
  const { state } = trunk;
  if (request.command === "fetch") return yield* answerFetch(state, trunk.reader(), parseFetchRequest(request, state));
  if (request.command !== "ls-refs") {
    throw protocolError(`there is no command ${JSON.stringify(request.command.slice(0, 40))}`);
  }
  await trunk.beforeListing?.();
  yield formatLines(listRefs(state, request));
}
