import { hasCode, messageOf } from "../../errors.ts";
import { missingObjects } from "../../git/packs.ts";
import { heldObjects, revisions } from "../../git/repository.ts";
import { ObjectReader } from "../../objects/reader.ts";
import { missingSegmentId, type ObjectSource } from "../../objects/source.ts";
import { withScratch } from "../../scratch.ts";
import { drain } from "../../store/body.ts";
import { plural } from "../../text.ts";
import { unpackSegments } from "../git/repack.ts";
import { retryIfSegmentGone } from "../segment-gone.ts";
import type { TrunkState } from "../state.ts";
import type { Inspection } from "./inspection.ts";

type Report = (message: string) => void;

/** Has Git compute every id and walk from every ref, and puts every large blob together. */
export async function checkConnectivity(inspection: Inspection): Promise<void> {
  const { trunk, own } = inspection;
  const report: Report = (message) => inspection.report(own, null, message);
  try {
    await retryIfSegmentGone(trunk, async () => {
      const { state } = trunk;
      const source = { ...trunk.source(state), cache: undefined, reload: undefined };
      await withScratch((folder) => walkHistory(source, state, folder, report));
      await joinLargeBlobs(source, report);
    });
  } catch (error) {
    if (!hasCode(error, "damaged", "git_failed")) throw error;
    report(`the history is broken: ${messageOf(error)}`);
  }
}

async function walkHistory(source: ObjectSource, state: TrunkState, folder: string, report: Report): Promise<void> {
  const { refs, large } = state;
  const segments = state.segments.filter(({ kind }) => kind === "objects");
  const repository = await unpackSegments(source, segments, folder);
  const starts = [...[...refs.values()].map(({ id }) => id), ...segments.flatMap(({ tips }) => tips)];
  const held = await heldObjects(repository, starts);
  for (const [name, { id }] of refs) {
    if (!held.has(id) && !large.has(id)) report(`${name} points at ${id}, which is in no segment`);
  }
  const lost = (await missingObjects(repository, ["--stdin"], revisions(held))).filter((id) => !large.has(id));
  if (lost.length > 0) {
    report(`the history is broken: no segment has ${plural(lost.length, "object")}, such as ${lost[0]}`);
  }
}

async function joinLargeBlobs(source: ObjectSource, report: Report): Promise<void> {
  const reader = new ObjectReader(source);
  for (const id of source.large.keys()) {
    await drain(reader.stream(id)).catch((error: unknown) => {
      if (missingSegmentId(error) || !hasCode(error, "damaged", "not_found")) throw error;
      report(`the large file ${id} cannot be put together: ${messageOf(error)}`);
    });
  }
}
