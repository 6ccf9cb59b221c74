import { basename } from "node:path";
import { checkRepoName } from "../../lib/config/address.ts";
import { TrunksError } from "../../lib/errors.ts";
import { git, tryGit } from "../../lib/git/git.ts";
import { BRANCHES, isBranchOrTag, isRefName, TAGS } from "../../lib/git/ref-name.ts";
import { findTrunksRemote, remoteAddress, type TrunksRemote } from "../../lib/trunk/index.ts";

const TRACKING = "refs/remotes/origin/";

/** The facts about the work tree's repository that a local run uses in place of a trunk's. */
export interface Checkout {
  top: string;
  repo: string;
  remote: TrunksRemote | undefined;
  /** This and `defaultBranch` are full ref names. */
  ref: string;
  defaultBranch: string;
  /** The full name of the branch that is checked out, if any. */
  branch: string | undefined;
  /** The tags in the history of HEAD, and the default branch, by full name. */
  otherRefs: Map<string, string>;
  /** The size of all its objects. */
  kibibytes: number;
}

/** `ref` is the branch or tag that the run sees as `github.ref`. Default: the current branch. */
export async function describeCheckout(cwd: string, ref: string | undefined): Promise<Checkout> {
  const ask = async (...args: string[]): Promise<string> => {
    const { status, stdout } = await tryGit(args, { cwd });
    return status === 0 ? stdout.replace(/\n$/, "") : "";
  };
  const top = await ask("rev-parse", "--show-toplevel");
  if (!top) throw new TrunksError("not_found", `${cwd} is not in a Git work tree. Make it one with: git init`);
  const listRefs = async (...args: string[]): Promise<[string, string][]> => {
    const lines = await ask("for-each-ref", "--format=%(refname) %(objectname)", ...args);
    return [...lines.matchAll(/^(\S+) (\S+)$/gm)].map(([, name = "", id = ""]) => [name, id]);
  };
  const [remote, current, remoteHead, listed, tags, counts] = await Promise.all([
    findTrunksRemote(top),
    ask("symbolic-ref", "HEAD"),
    ask("symbolic-ref", "refs/remotes/origin/HEAD"),
    listRefs(BRANCHES, TRACKING),
    listRefs("--merged=HEAD", TAGS),
    git(["count-objects", "-v"], { cwd }),
  ]);
  const candidates = [remoteHead.replace(TRACKING, BRANCHES), `${BRANCHES}main`, `${BRANCHES}master`];
  // A clone that started on another branch has the default branch only as the remote's.
  const branches = listed.map(([name, id]): [string, string] => [
    name.replace(/^refs\/remotes\/origin\//, BRANCHES),
    id,
  ]);
  const main = candidates.flatMap((wanted) => branches.filter(([name]) => name === wanted)).slice(0, 1);
  const defaultBranch = main[0]?.[0] ?? (current || `${BRANCHES}main`);
  return {
    top,
    repo: nameOf(top, remote),
    remote,
    ref: ref === undefined ? current || `${BRANCHES}detached` : fullName(ref, tags),
    defaultBranch,
    branch: current || undefined,
    otherRefs: new Map([...main, ...tags]),
    kibibytes: [...counts.matchAll(/^size(?:-pack)?: (\d+)$/gm)].reduce((sum, [, size]) => sum + Number(size), 0),
  };
}

function fullName(ref: string, tags: [string, string][]): string {
  const isTag = tags.some(([name]) => name === TAGS + ref);
  const name = isBranchOrTag(ref) ? ref : (isTag ? TAGS : BRANCHES) + ref;
  if (!isRefName(name)) throw new TrunksError("invalid", `"${ref}" cannot be the name of a branch or tag.`);
  return name;
}

function nameOf(top: string, remote: TrunksRemote | undefined): string {
  try {
    const name = remote ? remoteAddress(remote.url).repo : basename(top).replace(/[^\w.-]+/g, "-");
    checkRepoName(name);
    return name;
  } catch {
    return "repo";
  }
}
