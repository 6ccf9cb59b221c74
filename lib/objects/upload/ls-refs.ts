import { advertisedRefs, type RepoView } from "../repo-view.ts";
import { hasFlag, rejectUnknownArguments, type UploadRequest, valuesOf } from "./request.ts";

/** Git filters the answer again, so with more prefixes than this it is quicker to send every ref. */
const MAX_PREFIXES = 256;

export function listRefs(state: RepoView, request: UploadRequest): string[] {
  const { refs, defaultBranch } = state;
  rejectUnknownArguments(request, ["symrefs", "peel", "unborn", "ref-prefix"]);
  const prefixes = valuesOf(request, "ref-prefix");
  const takesAll = prefixes.length === 0 || prefixes.length > MAX_PREFIXES;
  const isWanted = (name: string): boolean => takesAll || prefixes.some((prefix) => name.startsWith(prefix));
  const [symrefs, peel, unborn] = ["symrefs", "peel", "unborn"].map((flag) => hasFlag(request, flag));

  const lines: string[] = [];
  if (defaultBranch !== null && isWanted("HEAD")) {
    const head = refs.get(defaultBranch)?.id ?? (unborn && symrefs ? "unborn" : undefined);
    if (head) lines.push(symrefs ? `${head} HEAD symref-target:${defaultBranch}` : `${head} HEAD`);
  }
  for (const [name, { id, peeled }] of advertisedRefs(state)) {
    if (isWanted(name)) lines.push(peel && peeled ? `${id} ${name} peeled:${peeled}` : `${id} ${name}`);
  }
  return lines;
}
