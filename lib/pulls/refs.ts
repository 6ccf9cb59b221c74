import { HIDDEN_REFS } from "../objects/repo-view.ts";
import type { Ref, TrunkRepo, TrunkState } from "../trunk/index.ts";

/**
 * Under `<number>/`, a pull request has up to three hidden refs: `merge` is its test merge, `head` is the head that was
 * tested, and `merged` is the mirror's record that GitHub has merged the branch up to that commit.
 */
const PULL_REFS = `${HIDDEN_REFS}pull/`;

export function hiddenPullRef(number: number, kind: "head" | "merge" | "merged"): string {
  return `${PULL_REFS}${number}/${kind}`;
}

/** The name by which workflows know a pull request's test merge. */
export function mergeRefOf(number: number): string {
  return `refs/pull/${number}/merge`;
}

/** The pull request that a ref belongs to: one of ours, or one that came with a copy of a GitHub repository. */
export function pullNumberOf(ref: string): number | undefined {
  const digits = /^refs\/(?:trunks\/)?pull\/(\d{1,9})\//.exec(ref)?.[1];
  return digits === undefined ? undefined : Number(digits);
}

export function hiddenPullRefs({ refs }: TrunkState): [string, Ref][] {
  return [...refs].filter(([name]) => name.startsWith(PULL_REFS));
}

/**
 * The trunk's state for a fetch. A job also sees `refs/pull/<number>/head` and `merge`, as on GitHub. Nobody else does,
 * so that a mirror clone or a backup holds only what was pushed.
 */
export function fetchableState({ state, storage }: TrunkRepo): TrunkState {
  if (!storage.mirrors.viaRunner) return state;
  const shown = hiddenPullRefs(state)
    .filter(([name]) => !name.endsWith("/merged"))
    .map(([name, value]): [string, Ref] => [`refs/${name.slice(HIDDEN_REFS.length)}`, value]);
  return shown.length === 0 ? state : { ...state, refs: new Map([...state.refs, ...shown]) };
}
