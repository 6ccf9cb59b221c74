import { checkRepoName } from "../config/address.ts";
import { TrunksError } from "../errors.ts";
import { BRANCHES, isRefName, TAGS } from "../git/ref-name.ts";

/** A repo's name as it appears in keys. Repo names ignore letter case, as some stores do. */
export function repoKeyOf(name: string): string {
  checkRepoName(name);
  return name.toLowerCase();
}

export function branchRef(name: string): string {
  return refOf(BRANCHES, name, "branch");
}

export function tagRef(name: string): string {
  return refOf(TAGS, name, "tag");
}

function refOf(prefix: string, name: string, kind: string): string {
  if (typeof name !== "string" || !isRefName(prefix + name) || /^(-|HEAD$|@$|refs\/)/.test(name)) {
    throw new TrunksError("invalid", `${JSON.stringify(name)} is not a legal ${kind} name.`);
  }
  return prefix + name;
}

export function assertNameGiven(name: string | undefined, kind: string): void {
  if (typeof name !== "string" || name === "") throw new TrunksError("usage", `give the ${kind}'s name.`);
}

export function missingBranch(name: string): TrunksError {
  return new TrunksError(
    "not_found",
    `there is no branch "${name}". Make it with: trunks branch create --name ${name}`,
  );
}
