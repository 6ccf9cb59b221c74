import { messageOf } from "../../errors.ts";
import { CommitGraph } from "../commit-graph.ts";
import { packChosen } from "../pack-stream.ts";
import type { ObjectReader } from "../reader.ts";
import type { RepoView } from "../repo-view.ts";
import { sortByType } from "../select.ts";
import { bloblessClone } from "./blobless.ts";
import type { FetchRequest } from "./fetch-request.ts";
import { BAND, DELIMITER, formatBand, formatLines } from "./pkt-line.ts";
import { type Negotiation, selectObjects, tagsOn } from "./selection.ts";
import { planShallowUpdate } from "./shallow.ts";
import { isNewShallowClone, prepareShallowClone } from "./shallow-clone.ts";

/** The packets of the answer, without the flush that ends it. */
export async function* answerFetch(
  state: RepoView,
  reader: ObjectReader,
  request: FetchRequest,
): AsyncGenerator<Buffer> {
  if (!request.done && (request.haves.length > 0 || request.wants.length === 0)) {
    // Another negotiation round costs only an index look-up, so we never end it early with `ready`.
    const common = await held(reader, request.haves);
    yield formatLines(["acknowledgments", ...(common.length > 0 ? common.map((id) => `ACK ${id}`) : ["NAK"])]);
    return;
  }

  if (isNewShallowClone(request)) await prepareShallowClone(state, reader, request.wants);
  const graph = new CommitGraph(reader);
  const negotiation = await negotiate(graph, request);
  if (request.deepening || request.shallow.length > 0) {
    const { shallow, unshallow } = negotiation.change;
    const lines = [shallow.map((id) => `shallow ${id}`), unshallow.map((id) => `unshallow ${id}`)].flat();
    yield Buffer.concat([formatLines(["shallow-info", ...lines]), DELIMITER]);
  }

  yield formatLines(["packfile"]);
  try {
    if (request.showProgress) yield formatBand(BAND.progress, Buffer.from("Enumerating objects...\n"));
    for await (const piece of packFor(state, graph, request, negotiation)) yield formatBand(BAND.pack, piece);
  } catch (error) {
    yield formatBand(BAND.error, Buffer.from(`trunks: ${messageOf(error)}\n`));
  }
}

async function* packFor(
  state: RepoView,
  graph: CommitGraph,
  request: FetchRequest,
  negotiation: Negotiation,
): AsyncGenerator<Buffer> {
  const { reader } = graph;
  const blobless = await bloblessClone(state, reader, request, negotiation);
  if (blobless) {
    try {
      return yield* blobless.pieces();
    } finally {
      await blobless.close();
    }
  }
  yield* packChosen(reader, async () => {
    const ids = await selectObjects(graph, negotiation);
    if (request.includeTags) for (const id of await tagsOn(reader, state, ids)) ids.add(id);
    return ids;
  });
}

async function negotiate(graph: CommitGraph, request: FetchRequest): Promise<Negotiation> {
  const { reader } = graph;
  const [wanted, common, edge] = await Promise.all([
    sortByType(reader, request.wants),
    heldCommits(reader, request.haves),
    heldCommits(reader, request.shallow),
  ]);
  const change = await planShallowUpdate(graph, { wants: wanted.commit, common, edge }, request.deepening);
  return { wanted, common, edge, change, filter: request.filter };
}

async function held(reader: ObjectReader, ids: readonly string[]): Promise<string[]> {
  const found = await reader.has(ids);
  return ids.filter((id) => found.has(id));
}

async function heldCommits(reader: ObjectReader, ids: readonly string[]): Promise<string[]> {
  const found = await held(reader, ids);
  const types = await reader.types(found);
  return found.filter((id) => types.get(id) === "commit");
}
