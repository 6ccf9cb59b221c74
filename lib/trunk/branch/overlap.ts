import { TrunksError } from "../../errors.ts";
import { someOf } from "../../text.ts";
import { foldersAround } from "./path.ts";

/** Gives a test of whether a path is one of these files, lies under one, or is a folder that holds one. */
export function touching(files: readonly string[]): (path: string) => boolean {
  const [paths, folders] = [new Set(files), new Set(files.flatMap(foldersAround))];
  return (path) => paths.has(path) || folders.has(path) || foldersAround(path).some((folder) => paths.has(folder));
}

export function conflictOver(branch: string, files: Iterable<string>, remedy: string): TrunksError {
  const paths = [...new Set(files)].sort();
  const message = `${someOf(paths)} changed both here and on ${branch} in the storage. Nothing was lost. ${remedy}`;
  return new TrunksError("conflict", message, { data: { branch, paths } });
}

export const CHOOSE_A_SIDE = 'To choose a side, pull with keep "ours" or "theirs".';
