import type { PullsState } from "../ci/pull-state.ts";
import type { PullTracker } from "../pulls/tracker.ts";
import type { TrunkRepo } from "../trunk/index.ts";
import type { GitHubClient, PullText } from "./client.ts";
import type { MirrorRecords } from "./records.ts";
import type { OwnRun } from "./results.ts";
import type { ScratchRepo } from "./scratch-repo.ts";
import type { GitHubRepository } from "./server.ts";

export interface PullRequestOptions extends Partial<PullText> {
  draft: boolean;
  labels: string[];
  reviewers: string[];
}

export interface MirrorOptions {
  github: GitHubRepository;
  token: string | undefined;
  /** Filter patterns, as in a workflow. Default: every branch. */
  branches?: string[];
  /** Filter patterns too. Default: the tags in the history of the branches that are mirrored. */
  tags?: string[];
  /** In place of `branches`: this one ref, and only while it is at this commit. */
  only?: { ref: string; commit: string };
  /** A branch's short name. Default: the base of the branch's pull request, or else the default branch on GitHub. */
  base?: string;
  pullRequests?: PullRequestOptions;
  requireSuccess: boolean;
  pull: boolean;
  dryRun: boolean;
  ownRun?: OwnRun;
}

/** What one call of `GitHubMirror.sync` works with. */
export interface SyncContext {
  options: MirrorOptions;
  trunk: TrunkRepo;
  scratch: ScratchRepo;
  records: MirrorRecords;
  client: GitHubClient;
  tracker: PullTracker;
  /** The pull requests of the trunk when the sync began. */
  pulls: PullsState;
  /** The branches and tags of the trunk when the sync began. */
  trunkRefs: ReadonlyMap<string, { id: string; peeled?: string }>;
  /** The branches and tags on GitHub. It is updated with each branch that the sync pushes, also in a dry run. */
  githubRefs: Map<string, string>;
  /** The full name of the branch that pull requests go to. */
  base: string;
}
