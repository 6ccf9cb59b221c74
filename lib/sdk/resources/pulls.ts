import { Ci } from "../../ci/ci.ts";
import type { PullRecord, PullsState, PullUpdate } from "../../ci/pull-state.ts";
import { TrunksError } from "../../errors.ts";
import { shortName } from "../../git/ref-name.ts";
import { type List, type PageOptions, pageOf } from "../../page.ts";
import { closePull, createPull, editPull, findOpen, reopenPull, selectPull, setDraft } from "../../pulls/changes.ts";
import { readPullDiff } from "../../pulls/diff.ts";
import type { PullRequest, PullRequestDiff } from "../../pulls/shapes.ts";
import { PullTracker } from "../../pulls/tracker.ts";
import type { Cause } from "../../pulls/updates.ts";
import { viewPulls } from "../../pulls/view.ts";
import { collect } from "../../store/body.ts";
import { branchRef, type TrunkRepo } from "../../trunk/index.ts";
import { checkedOutBranch, pullSelectorOf } from "../../workspace/checked-out.ts";
import type { ClientScope, InRepo } from "../types.ts";
import { actorIn, usingRepo } from "./scope.ts";

/** A pull request by its number or by its head branch. With neither, that of the branch that is checked out. */
export interface WhichPull extends InRepo {
  number?: number;
  head?: string;
}

export interface PullQuery extends InRepo, PageOptions {
  /** Default `open`. */
  state?: PullRequest["state"] | "all";
  head?: string;
  base?: string;
}

export interface CreatePullOptions extends InRepo {
  /** Default: the branch that is checked out. */
  head?: string;
  /** Default: the default branch. */
  base?: string;
  /** Default: the subject of its first commit. */
  title?: string;
  body?: string;
  draft?: boolean;
}

const STATES = ["open", "merged", "closed", "all"];
const WHICH = ["number", "head"];
const MAX_PATCH_BYTES = 256 * 1024 * 1024;

type PullChange = (
  pull: PullRecord,
  at: { trunk: TrunkRepo; state: PullsState; cause: Cause },
) => PullUpdate[] | Promise<PullUpdate[]>;

export class Pulls {
  readonly #scope: ClientScope;

  constructor(scope: ClientScope) {
    this.#scope = scope;
  }

  /** Newest first. */
  async list(query: PullQuery = {}): Promise<List<PullRequest>> {
    const { state = "open", head, base } = query;
    if (!STATES.includes(state)) {
      throw new TrunksError("invalid", `the state must be one of ${STATES.join(", ")}, not "${state}".`);
    }
    for (const branch of [head, base]) if (branch !== undefined) branchRef(branch);
    const isWanted = (pull: PullRecord): boolean =>
      (state === "all" || pull.state === state) &&
      pull.head === (head ?? pull.head) &&
      pull.base === (base ?? pull.base);
    return this.#using(query, ["state", "head", "base", "limit", "offset"], async (tracker) => {
      const page = pageOf((await tracker.current()).pulls.filter(isWanted).reverse(), query);
      return { ...page, data: await viewPulls(tracker.ci, page.data) };
    });
  }

  get(options: WhichPull = {}): Promise<PullRequest> {
    return this.#using(options, WHICH, async (tracker) => viewOne(tracker, await this.#find(tracker, options)));
  }

  /** Needs Git on this machine. */
  diff(options: WhichPull = {}): Promise<PullRequestDiff> {
    return usingRepo(this.#scope, options, WHICH, async (trunk) => {
      const selector = await pullSelectorOf(this.#scope.cwd, trunk, options);
      const { number, files, withPatch } = await readPullDiff(trunk, selector);
      const patch = await withPatch((bytes) => collect(bytes, MAX_PATCH_BYTES));
      return { object: "pull_request_diff", number, files, patch: patch.toString() };
    });
  }

  /** If a push has opened the same pull request already, this gives that one its title, body and draft state. */
  create(options: CreatePullOptions = {}): Promise<PullRequest> {
    return this.#using(options, ["head", "base", "title", "body", "draft"], async (tracker) => {
      const { trunk } = tracker.ci;
      const head = options.head ?? (await checkedOutBranch(this.#scope.cwd, trunk));
      const base = options.base ?? shortName(trunk.state.defaultBranch ?? "main");
      for (const branch of [head, base]) branchRef(branch);
      const given = { ...options, head, base, draft: options.draft === true };
      const cause = await this.#cause(trunk);
      const after = await tracker.change((state) => createPull(trunk, state, given, cause));
      return viewOne(tracker, findOpen(after, given) as PullRecord);
    });
  }

  async edit(options: WhichPull & { title?: string; body?: string }): Promise<PullRequest> {
    if (options?.title === undefined && options?.body === undefined) {
      throw new TrunksError("usage", "say what to change: the title, the body, or both.");
    }
    return this.#change(options, ["title", "body"], (pull, { cause }) => editPull(pull, options, cause));
  }

  /** Marks a draft as ready for review, or with `undo` makes it a draft again. */
  ready(options: WhichPull & { undo?: boolean } = {}): Promise<PullRequest> {
    return this.#change(options, ["undo"], (pull, { cause }) => setDraft(pull, options.undo === true, cause));
  }

  /** The branch stays, and pushes to it open no other pull request. */
  close(options: WhichPull = {}): Promise<PullRequest> {
    return this.#change(options, [], (pull, { cause }) => closePull(pull, cause));
  }

  reopen(options: WhichPull = {}): Promise<PullRequest> {
    return this.#change(options, [], (pull, { trunk, state, cause }) => reopenPull(trunk, state, pull, cause));
  }

  #change(options: WhichPull, known: readonly string[], change: PullChange): Promise<PullRequest> {
    return this.#using(options, [...WHICH, ...known], async (tracker) => {
      const { trunk } = tracker.ci;
      const [{ number }, cause] = await Promise.all([this.#find(tracker, options), this.#cause(trunk)]);
      const after = await tracker.change((state) =>
        change(selectPull(trunk, state, { number }), { trunk, state, cause }),
      );
      return viewOne(tracker, selectPull(trunk, after, { number }));
    });
  }

  async #find(tracker: PullTracker, options: WhichPull): Promise<PullRecord> {
    const { trunk } = tracker.ci;
    const selector = await pullSelectorOf(this.#scope.cwd, trunk, options);
    return selectPull(trunk, await tracker.current(), selector);
  }

  async #cause({ storage }: TrunkRepo): Promise<Cause> {
    return { actor: (await actorIn(this.#scope)).name, time: storage.world.now() };
  }

  #using<Result>(
    options: InRepo,
    known: readonly string[],
    work: (tracker: PullTracker) => Promise<Result>,
  ): Promise<Result> {
    return usingRepo(this.#scope, options, known, (trunk) => work(new PullTracker(new Ci(trunk))));
  }
}

async function viewOne({ ci }: PullTracker, pull: PullRecord): Promise<PullRequest> {
  return (await viewPulls(ci, [pull]))[0] as PullRequest;
}
