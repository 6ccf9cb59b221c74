import * as v from "valibot";
import { listWorkflows } from "../ci/push-rules.ts";
import { entryAt, listTreeEntries } from "../objects/paths.ts";
import type { ObjectReader } from "../objects/reader.ts";
import { typeOfMode } from "../objects/tree.ts";
import { patternMatcher } from "../patterns.ts";
import { decodeText } from "../text.ts";

const MAX_WORKFLOW_BYTES = 1024 * 1024;

const filterSchema = v.fallback(
  v.object({ branches: v.union([v.array(v.string()), v.string()]) }),
  // An event that is absent, or has no filter, names no branch.
  { branches: [] },
);
const workflowSchema = v.object({ on: v.object({ pull_request: filterSchema, pull_request_target: filterSchema }) });

/** Whether a workflow of this commit has the branch under `on.pull_request.branches`, which makes it a base for others. */
export async function isNamedAsBase(reader: ObjectReader, commit: string, branch: string): Promise<boolean> {
  const paths = await listWorkflows({
    listFolder: async (path) => (await listTreeEntries(reader, commit, path))?.map(({ name }) => name),
  });
  const named = await Promise.all(
    paths.map(async (path) => {
      const entry = await entryAt(reader, commit, path);
      if (!entry || typeOfMode(entry.mode) !== "blob" || (await reader.size(entry.id)) > MAX_WORKFLOW_BYTES)
        return false;
      return namesBranch(await reader.body(entry.id, "blob"), branch);
    }),
  );
  return named.includes(true);
}

async function namesBranch(file: Buffer, branch: string): Promise<boolean> {
  const { parse } = await import("yaml");
  try {
    // With this schema every scalar is text, so the branch 5.0 does not become the number 5.
    const content = parse(decodeText(file, "a workflow"), { schema: "failsafe", logLevel: "error" });
    return Object.values(v.parse(workflowSchema, content).on).some(({ branches }) => {
      // A pattern of wildcards alone, such as `**`, accepts any base and names none.
      const patterns = [branches].flat().filter((pattern) => /[^*/]/.test(pattern));
      return patternMatcher(patterns)(branch);
    });
  } catch {
    // A runner reports what is wrong with a workflow.
    return false;
  }
}
