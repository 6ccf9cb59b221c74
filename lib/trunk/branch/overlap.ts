import { TrunksError } from "../../errors.ts";
import { summarizeNames } from "../../text.ts";
import { parentFolders } from "./path.ts";

/** Returns a test of whether a path is one of these files, lies under one, or is a folder that holds one. */
export function overlapsAny(files: readonly string[]): (path: string) => boolean {
  const [paths, folders] = [new Set(files), new Set(files.flatMap(parentFolders))];
  return (path) => paths.has(path) || folders.has(path) || parentFolders(path).some((folder) => paths.has(folder));
}

export function fileConflict(branch: string, files: Iterable<string>, remedy: string): TrunksError {
  const paths = [...new Set(files)].sort();
  const message = `${summarizeNames(paths)} changed both here and on ${branch} in the storage. Nothing was lost. ${remedy}`;
  return new TrunksError("conflict", message, { data: { branch, paths } });
}

/** A conflict that concerns a branch as a whole, and no particular file. */
export function branchConflict(branch: string, message: string, cause?: unknown): TrunksError {
  return new TrunksError("conflict", message, { data: { branch, paths: [] }, ...(cause !== undefined && { cause }) });
}

export const CHOOSE_A_SIDE = 'To choose a side, pull with keep "ours" or "theirs".';
