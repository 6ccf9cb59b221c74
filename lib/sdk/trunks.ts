import { randomUUID } from "node:crypto";
import { refuseUnknown } from "../options.ts";
import { Branches } from "./resources/branches.ts";
import { Pulls } from "./resources/pulls.ts";
import { Repos } from "./resources/repos.ts";
import { Runs } from "./resources/runs.ts";
import { Tags } from "./resources/tags.ts";
import type { ClientScope } from "./types.ts";
import type { MountOptions, Workspace } from "./workspace.ts";

/** The resources of the `trunks` command. Each call opens the storage and closes it, so there is nothing to close. */
export class Trunks {
  readonly repos: Repos;
  readonly branches: Branches;
  readonly tags: Tags;
  readonly runs: Runs;
  readonly pulls: Pulls;
  readonly #scope: ClientScope;

  constructor({ storage, repo, cwd, ...rest }: ClientScope = {}) {
    refuseUnknown(rest, ["storage", "repo", "cwd"]);
    // Without a name, each call would get a new store.
    this.#scope = { storage: storage === "memory://" ? storage + randomUUID() : storage, repo, cwd };
    this.repos = new Repos(this.#scope);
    this.branches = new Branches(this.#scope);
    this.tags = new Tags(this.#scope);
    this.runs = new Runs(this.#scope);
    this.pulls = new Pulls(this.#scope);
  }

  /** Makes a folder a work tree of a repo. Files that the folder holds already are never replaced. */
  async mount(options: MountOptions = {}): Promise<Workspace> {
    const { storage = this.#scope.storage, repo = this.#scope.repo, path, branch, watch, mode, ...rest } = options;
    refuseUnknown(rest, ["repo", "path", "storage", "branch", "watch", "mode"]);
    // Loaded here so that the other calls, and the commands built on them, do not wait for the watcher's code.
    const { Workspace } = await import("./workspace.ts");
    return Workspace.mount({ storage, repo, path, branch, watch, mode, cwd: this.#scope.cwd });
  }
}
