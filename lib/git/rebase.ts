/** Runs Git in one work tree. Both methods throw if Git fails. */
export interface RebaseRunner {
  /** Runs a command that changes the work tree. */
  run(args: string[]): Promise<unknown>;
  read(args: string[]): Promise<string>;
}

export interface RebaseRequest {
  /** The commit to build on, and its branch's name for the message of a merge commit. */
  onto: { commit: string; name: string };
  /** The local commits are those that this commit does not reach. */
  upstream: string;
  /** Whether one of the local commits is a merge. */
  hasMerge: boolean;
  /** The side that wins conflicting lines. "ours" always means the local commits. */
  keep?: "ours" | "theirs";
  /** Whether to take uncommitted changes along. */
  autostash?: boolean;
}

/**
 * Rebases HEAD with Git. If the local commits include a merge it merges instead, because a rebase would redo that merge
 * and drop any other changes in it. Returns the paths that conflict. If there are any, the work tree is as it was.
 */
export async function rebaseOrMerge(git: RebaseRunner, request: RebaseRequest): Promise<string[]> {
  const before = request.autostash && (await git.read(["rev-parse", "HEAD"]));
  const command = request.hasMerge ? "merge" : "rebase";
  try {
    await git.run([command, "--quiet", ...(request.autostash ? ["--autostash"] : []), ...argumentsFor(request)]);
  } catch (error) {
    const conflicts = await listConflicts(git);
    await git.run([command, "--abort"]).catch(() => {});
    if (conflicts.length === 0) throw error;
    return conflicts;
  }
  if (!before) return [];
  // Git reports success when only the uncommitted changes conflict, and leaves its markers in the files.
  const conflicts = await listConflicts(git);
  if (conflicts.length > 0) {
    await git.run(["reset", "--quiet", "--hard", before]);
    await git.run(["stash", "pop", "--quiet", "--index"]);
  }
  return conflicts;
}

function argumentsFor({ onto, upstream, hasMerge, keep }: RebaseRequest): string[] {
  // In a rebase, Git's "theirs" is the local commits.
  const side = keep ? [`--strategy-option=${(keep === "ours") === hasMerge ? "ours" : "theirs"}`] : [];
  return hasMerge
    ? ["--ff", "--no-edit", `--message=Merge ${onto.name}`, ...side, onto.commit]
    : ["--no-fork-point", ...side, "--onto", onto.commit, upstream];
}

async function listConflicts(git: RebaseRunner): Promise<string[]> {
  return (await git.read(["diff", "--name-only", "--diff-filter=U", "-z"])).split("\0").filter(Boolean);
}
