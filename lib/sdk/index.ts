export type { Checks, Job, Run, RunDetails } from "../ci/shapes.ts";
export { type ErrorCode, TrunksError } from "../errors.ts";
export type { List } from "../page.ts";
export type { PullRequest, PullRequestDiff } from "../pulls/shapes.ts";
export type { DeletedRepo } from "./resources/repos.ts";
export { Trunk, type TrunkOptions } from "./trunk.ts";
export { Trunks } from "./trunks.ts";
export type {
  Branch,
  Checkpoint,
  Commit,
  Entry,
  LogLine,
  Person,
  Repo,
  SavedWork,
  Status,
  Tag,
  Transfer,
} from "./types.ts";
export type { MountOptions, Workspace } from "./workspace.ts";
