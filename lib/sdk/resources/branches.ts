import { readChecks } from "../../ci/checks.ts";
import { Ci } from "../../ci/ci.ts";
import { BRANCHES, shortName } from "../../git/ref-name.ts";
import { refuseUnknown } from "../../options.ts";
import { type List, type PageOptions, pageOf } from "../../page.ts";
import {
  branchRef,
  createRef,
  deleteRef,
  protectRef,
  refsUnder,
  requireRef,
  type TrunkRepo,
} from "../../trunk/index.ts";
import { branchView } from "../../workspace/branch-view.ts";
import { commitIn } from "../../workspace/checked-out.ts";
import { findClone } from "../../workspace/clone/clone.ts";
import { historyOf } from "../../workspace/operations.ts";
import type { Branch } from "../../workspace/shapes.ts";
import type { ClientScope, Deleted, InRepo, Named } from "../types.ts";
import { actorIn, usingRepo } from "./scope.ts";

export class Branches {
  readonly #scope: ClientScope;

  constructor(scope: ClientScope) {
    this.#scope = scope;
  }

  /** One ref write, which copies nothing. `from` is a branch, tag or commit; default: the default branch. */
  create(options: Named & { from?: string }): Promise<Branch> {
    return usingRepo(this.#scope, options, ["name", "from"], async (trunk) => {
      const ref = branchRef(options.name);
      const id = await commitIn(this.#scope.cwd, trunk, options.from);
      await createRef(trunk, ref, { id }, await actorIn(this.#scope));
      return viewOf(trunk, ref);
    });
  }

  /** Sorted by name. */
  list(options: InRepo & PageOptions = {}): Promise<List<Branch>> {
    return usingRepo(this.#scope, options, ["limit", "offset"], async (trunk) => {
      const page = pageOf(refsUnder(trunk, BRANCHES), options);
      const branches = page.data.map((ref) => viewOf(trunk, ref));
      return { ...page, data: await withChecks(trunk, branches) };
    });
  }

  get(options: Named): Promise<Branch> {
    return usingRepo(this.#scope, options, ["name"], async (trunk) => {
      const branch = viewOf(trunk, branchRef(options.name));
      return (await withChecks(trunk, [branch]))[0] ?? branch;
    });
  }

  /** Checks a branch out in the work tree at `cwd`. Changes that are not committed come along. */
  async switch({ name, ...rest }: { name: string }): Promise<Branch> {
    refuseUnknown(rest, ["name"]);
    branchRef(name);
    return historyOf(await findClone(this.#scope.cwd)).switch(name);
  }

  async delete(options: Named): Promise<Deleted<"branch">> {
    const ref = branchRef(options.name);
    await usingRepo(this.#scope, options, ["name"], async (trunk) => deleteRef(trunk, ref, await actorIn(this.#scope)));
    return { object: "branch", name: options.name, deleted: true };
  }

  /** From now on it refuses force pushes and deletion. */
  protect(options: Named): Promise<Branch> {
    return this.#setProtected(options, true);
  }

  unprotect(options: Named): Promise<Branch> {
    return this.#setProtected(options, false);
  }

  #setProtected(options: Named, isProtected: boolean): Promise<Branch> {
    return usingRepo(this.#scope, options, ["name"], async (trunk) => {
      const ref = branchRef(options.name);
      await protectRef(trunk, ref, isProtected);
      return viewOf(trunk, ref);
    });
  }
}

async function withChecks(trunk: TrunkRepo, branches: readonly Branch[]): Promise<Branch[]> {
  const tips = branches.map(({ sha }) => sha);
  const checks = await readChecks(new Ci(trunk), tips);
  return branches.map((branch, index) => (checks[index] ? { ...branch, checks: checks[index] } : branch));
}

function viewOf(trunk: TrunkRepo, ref: string): Branch {
  return branchView(trunk.state, shortName(ref), requireRef(trunk, ref).id);
}
