import { TrunksError } from "../../lib/errors.ts";
import { rebaseOrMerge } from "../../lib/git/rebase.ts";
import { BRANCHES, shortName } from "../../lib/git/ref-name.ts";
import type { StepGit } from "../step/step-git.ts";
import type { Destination } from "./destination.ts";

export interface Race {
  git: StepGit;
  destination: Destination;
  ref: string;
  /** Whether tags are being pushed. */
  tags: boolean;
}

/** Fetches the branch, and puts the job's own commits on top of it. */
export async function catchUp(race: Race): Promise<"rebased" | "already there"> {
  const { git, destination, ref } = race;
  const fetch = (...flags: string[]): Promise<void> =>
    git.run(["fetch", "--no-tags", "--no-recurse-submodules", "--refmap=", ...flags, destination.remote, ref]);
  await fetch();
  const tip = await git.read(["rev-parse", "FETCH_HEAD"]);
  let base = await findBase(race, tip);
  if (!base && (await git.read(["rev-parse", "--is-shallow-repository"])) === "true") {
    await fetch("--unshallow");
    base = await findBase(race, tip);
  }
  if (await isAncestor(git, "HEAD", tip)) return "already there";
  if (!base || !(await isOwnWork(race, base))) {
    const fault = base ? "the commits to push are not this job's own" : "the two share no history";
    const message = `The branch ${shortName(ref)} holds other work, and nothing is rebased because ${fault}.`;
    throw new TrunksError("conflict", `${message} To replace it, give "force-with-lease" or "force".`);
  }
  await applyJobCommits(race, tip, base);
  await git.ask(["update-ref", destination.seenRef(ref), tip]);
  return "rebased";
}

/**
 * Whether someone took commits that the job builds on off the end of the branch. Git would take a push for a
 * fast-forward then, and put them back.
 */
export async function wasRewound(race: Race): Promise<boolean> {
  const { git, destination, ref } = race;
  const base = await findBase(race);
  if (!base) return false;
  const listed = await git.ask(["ls-remote", "--", destination.remote, ref]);
  const [tip] =
    listed
      ?.split("\n")
      .find((line) => line.endsWith(`\t${ref}`))
      ?.split("\t") ?? [];
  return tip !== undefined && tip !== base && isAncestor(git, tip, base);
}

/**
 * The newest commit of the job's history that it ever saw on the branch, so that a commit that was dropped since then
 * stays dropped. A step may have fetched after the rewrite, so the earlier values in the reflog count too.
 */
async function findBase({ git, destination, ref }: Race, tip?: string): Promise<string | undefined> {
  const seen = await git.ask(["rev-parse", "--verify", "--quiet", destination.seenRef(ref)]);
  const earlier =
    seen && (await git.ask(["rev-list", "--walk-reflogs", "--max-count=100", destination.seenRef(ref), "--"]));
  const known = [seen, ...(earlier?.split("\n") ?? []), tip].flatMap((id) => id || []);
  return known.length > 0 ? git.ask(["merge-base", "HEAD", ...new Set(known)]) : undefined;
}

async function isAncestor(git: StepGit, ancestor: string, descendant: string): Promise<boolean> {
  return (await git.ask(["merge-base", "--is-ancestor", ancestor, descendant])) !== undefined;
}

/** Commits that are only being passed on, from another branch or another host, must keep their ids. */
async function isOwnWork({ git, destination }: Race, base: string): Promise<boolean> {
  const count = (...excluded: string[]): Promise<string> =>
    git.read(["rev-list", "--count", "HEAD", "--not", base, ...excluded, "--"]);
  const elsewhere = [`--exclude=${destination.seenRef(`${BRANCHES}*`)}`, "--glob=refs/remotes/*"];
  return (await count("--remotes")) !== "0" && (await count(...elsewhere)) === (await count());
}

/** A tag names one exact commit, so a rebase would leave it on the old one. */
async function requireUntagged({ git, ref }: Race, base: string): Promise<void> {
  const tags = await git.lines(["tag", "--merged=HEAD", `--no-merged=${base}`]);
  if (tags.length === 0) return;
  const message = `The branch ${shortName(ref)} has moved, and a rebase would leave the tag ${tags.join(", ")} behind.`;
  throw new TrunksError("conflict", `${message} Nothing was pushed. Run the job again.`);
}

async function applyJobCommits(race: Race, tip: string, base: string): Promise<void> {
  const { git } = race;
  const name = shortName(race.ref);
  const hasMerge = (await git.read(["rev-list", "--merges", "--max-count=1", `${base}..HEAD`])) !== "";
  if (!hasMerge && race.tags) await requireUntagged(race, base);
  if (hasMerge && !(await isAncestor(git, base, tip))) {
    const message = `The branch ${name} was rewritten, and this job's merge builds on the commits that were removed.`;
    throw new TrunksError("conflict", `${message} Nothing was pushed. Run the job on the new history.`);
  }
  const paths = await rebaseOrMerge(git, { onto: { commit: tip, name }, upstream: base, hasMerge, autostash: true });
  if (paths.length === 0) return;
  const message = `The branch ${name} has moved, and its changes conflict with this job's in ${paths.join(", ")}.`;
  throw new TrunksError("conflict", `${message} Nothing was pushed.`, { data: { paths } });
}
