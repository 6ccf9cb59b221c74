// The one entry point of lib/trunk. Start at `openRepo`, which gives a `TrunkRepo` on any `Store`.
// The linter keeps all other folders to this file.

// Opening a repo: on any store, by a profile or URL, or by the work tree that a command runs in.

export { openRemote, openRepo, openSibling, openStorage, remoteAddress, siblingUrl, usingStorage } from "./open.ts";
export {
  findTrunksRemote,
  isTrunksUrl,
  listRemotes,
  selectStorage,
  selectTrunk,
  type TrunksRemote,
  usingTrunk,
} from "./select.ts";
export { Storage } from "./storage.ts";
export { describeTrashed, TrunkRepo } from "./trunk.ts";
export {
  findWorkTree,
  LOCAL_FOLDER,
  ownWorkTree,
  realFolder,
  WORK_TREE_MODES,
  type WorkTree,
  workTreeAt,
} from "./work-tree.ts";

// Refs, and the names and revisions that users give.

export type { DefaultBranchHints } from "./default-branch.ts";
export { assertNameGiven, branchRef, missingBranch, tagRef } from "./names.ts";
export { resolveRevision } from "./refs.ts";
export { commitAt } from "./revision.ts";
export { createAnnotatedTag, createRef, deleteRef, refsUnder, requireRef } from "./single-ref.ts";
export { knownIds, type Ref, type TrunkState } from "./state.ts";
export { commitTime, transferView } from "./views.ts";

// Pushing and fetching, with a local Git repository or without one.

export { fetchFollowedTags, fetchIntoRepository } from "./git/fetch.ts";
export { indexPack } from "./git/index-segments.ts";
export { findOutgoing } from "./git/outgoing.ts";
export { pushFromRepository, type Refspec } from "./git/push.ts";
export { push, requireFormat, type UploadObjects } from "./push.ts";
export { type Refusal, throwIfRefused, type UpdateRequest } from "./refusals.ts";
export { relayEntry } from "./relay.ts";
export { FETCH_AFTER_ROLLBACK, guardFetch } from "./rollback/guard.ts";
export { findLostWork } from "./rollback/lost-work.ts";
export { daysSchema, type Pusher, type Transaction } from "./transaction.ts";
export { type ProgressListener, Writer } from "./writer.ts";

// What pushes have done: for runners, the audit log and workspaces.

export { listRefChanges } from "./audit.ts";
export {
  type BranchMoves,
  branchMovesSchema,
  readJournalBranchMoves,
  rewrittenTips,
  wasDeleted,
} from "./branch-history.ts";
export { ANNOUNCED_MS, announcedEntry, bookmarkKey, HINTS, hintedRepo } from "./hints.ts";
export { type Trigger, triggerName, triggersOf, yieldsTrigger } from "./triggers.ts";

// Files, commits, diffs and merges, with no clone.

export {
  addCommit,
  checkedMessage,
  defaultAuthor,
  editedTree,
  editsBetween,
  signatureNow,
  treeOfCommit,
} from "./branch/commits.ts";
export { type Edit, type FileNode, FileTree, isFolderNode, newFolder, type ReplacedFile } from "./branch/file-tree.ts";
export { checkSpecialFile } from "./branch/fsck.ts";
export { LocalBranch } from "./branch/local-branch.ts";
export { LocalObjects } from "./branch/local-objects.ts";
export { branchConflict, CHOOSE_A_SIDE, fileConflict, overlapsAny } from "./branch/overlap.ts";
export { isAliasOf, missingPath, parentFolders, parseInnerPath, parsePath, refusedPath } from "./branch/path.ts";
export { type BranchPosition, lastEntryOf, positionOf } from "./branch/position.ts";
export { committedPaths, entryInTheWay, localCommits } from "./branch/replay.ts";
export { findOutgoingObjects, uploadLocalObjects } from "./branch/upload.ts";
export { isStored, upstreamOf } from "./branch/upstream.ts";
export { withPatch } from "./git/diff.ts";
export { mergeCommits } from "./git/merge-commits.ts";

// The life of a repo: settings, mirrors, checks, repair, cleaning and deletion.

export { type CheckResult, checkTrunk } from "./check/check.ts";
export type { CheckProblem } from "./check/inspection.ts";
export { deleteTrunk, eraseIfExpired, restoreTrunk, trashTimes, trashTrunk } from "./deletion.ts";
export { assertEmptyPrefix } from "./empty-prefix.ts";
export { deleteStoredIndexes } from "./indexes/stored.ts";
export { configureTrunk, createTrunk, protectRef } from "./lifecycle.ts";
export { mirrorsLeftBehind } from "./mirrors/access.ts";
export { isSameMirror, type MirrorAddress } from "./mirrors/address.ts";
export { MirrorCopy } from "./mirrors/copy.ts";
export { type MirrorHealth, mirrorFaults } from "./mirrors/health.ts";
export { detachMirror, examineMirrors, promoteStorage, syncStorage } from "./mirrors/profiles.ts";
export { type RepoOutcome, syncMirrors } from "./mirrors/sync.ts";
export { GitSalvage } from "./repair/git-salvage.ts";
export type { RepairContext, RepairPlan, RepairPlanner } from "./repair/plan.ts";
export { planPushBack } from "./repair/push-back.ts";
export { planTrunkRepair } from "./repair/repair-trunk.ts";
export { isOutOfSpace, keepReserve, releaseReserve } from "./reserve.ts";
export { cleanTrunk } from "./upkeep/clean.ts";
export type { CollectResult } from "./upkeep/collect.ts";
