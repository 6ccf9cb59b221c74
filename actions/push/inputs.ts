import * as v from "valibot";
import { TrunksError } from "../../lib/errors.ts";
import { BRANCHES, isRefName } from "../../lib/git/ref-name.ts";
import { objectIdSchema } from "../../lib/objects/segment.ts";
import { badInput, countInput, folderInput, switchInput, textInput } from "../step/inputs.ts";
import type { TargetInputs } from "../step/target.ts";

export interface PushInputs extends TargetInputs {
  folder: string;
  /** The branch's full name. */
  ref?: string;
  message?: string;
  tags: boolean;
  /** `true` stands for the value that the job last saw. */
  lease: boolean | string;
  force: boolean;
  allBranches: boolean;
  retries: number;
}

export function readPushInputs(): PushInputs {
  const inputs = {
    storage: textInput("storage"),
    repository: textInput("repository"),
    folder: folderInput("path"),
    ref: branchInput(),
    message: textInput("message"),
    tags: switchInput("tags", false),
    lease: leaseInput(),
    force: switchInput("force", false),
    allBranches: switchInput("all-branches", false),
    retries: countInput("retries", 10),
  };
  if (inputs.allBranches && (inputs.ref || inputs.message || inputs.lease)) {
    throw new TrunksError("usage", '"all-branches" cannot go with "branch", "message" or "force-with-lease".');
  }
  if (inputs.force && inputs.lease) throw new TrunksError("usage", 'Give "force" or "force-with-lease", not both.');
  return inputs;
}

function branchInput(): string | undefined {
  const name = textInput("branch");
  const ref = name?.startsWith("refs/") ? name : name && BRANCHES + name;
  if (ref && (!ref.startsWith(BRANCHES) || !isRefName(ref) || name === "HEAD")) {
    throw badInput("branch", "a branch's name");
  }
  return ref;
}

function leaseInput(): boolean | string {
  const text = textInput("force-with-lease")?.toLowerCase() ?? "false";
  if (text === "true" || text === "false") return text === "true";
  if (!v.is(objectIdSchema, text)) throw badInput("force-with-lease", "true, false or a whole commit id");
  return text;
}
