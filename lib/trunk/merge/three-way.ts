// The contract of both three-way merges: `mergeTrees`, which needs no Git, and `mergeWithGit`. Each takes the local
// objects and a request, adds the trees and blobs that it creates to those objects, and changes nothing in the storage.

export type MergeSide = "ours" | "theirs";

/** The two versions to merge: commits for `mergeWithGit`, which finds their merge base, and trees for `mergeTrees`. */
export type MergeRequest<Id = string> = Record<MergeSide, Id>;

export interface MergeResult {
  /** The merged tree. It is missing if a conflict is unresolved. */
  tree?: string;
  /** The paths that conflict, including those that the request resolved by choosing a side. */
  conflicts: string[];
}
