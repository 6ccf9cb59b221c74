import { readFile, stat } from "node:fs/promises";
import { dirname, join } from "node:path";
import * as v from "valibot";
import { STATE_FILES } from "../../git/add-all.ts";
import { listCommits } from "../../git/commit-graph.ts";
import { git, gitLines, tryGit } from "../../git/git.ts";
import { BRANCHES } from "../../git/ref-name.ts";
import { findObjects, type Repository } from "../../git/repository.ts";
import { withScratch } from "../../scratch.ts";
import type { WorkSnapshot } from "../saves/watched.ts";
import { readStateFile, writeStateFile } from "../state-file.ts";
import { type Clone, gitPath, repositoryOf, resolveLocal } from "./clone.ts";
import { commitOptions } from "./commits.ts";

/** Where Git puts uncommitted changes during a rebase or merge with `--autostash`. They are in no list of stashes. */
const AUTOSTASHES = ["rebase-merge/autostash", "rebase-apply/autostash", "MERGE_AUTOSTASH"];

/** The state of a repository's refs, stashes and unfinished merge. */
export interface RefState {
  /** Lines of `<id> <ref>`, with a star in front of the branch that is checked out and a space in front of the rest. */
  refs: string[];
  stashes: string[];
  /** The commits that an unfinished merge brings in. */
  merging: string[];
  /** Grows whenever HEAD moves. */
  headLogSize: number;
}

/** Finds the work that is not in a repository's files: other branches, stashes and commits on no branch. */
export class OtherWork {
  private constructor(
    private readonly clone: Clone,
    private readonly repository: Repository,
    private readonly gitFolder: string,
    /** When this folder was first watched, in seconds. */
    private readonly watchedSince: number,
  ) {}

  static async of(clone: Clone): Promise<OtherWork> {
    const folder = dirname(await gitPath(clone, "HEAD"));
    const path = join(folder, "trunks", "watched-since.json");
    const since = readStateFile(path, v.number()) ?? Math.floor(Date.now() / 1000);
    writeStateFile(path, since);
    return new OtherWork(clone, await repositoryOf(clone), folder, since);
  }

  async state(): Promise<RefState> {
    const format = "--format=%(HEAD)%(objectname) %(refname)";
    const tracking = `refs/remotes/${this.clone.remote.name}/`;
    const [refs, autostashes, merging, headLog] = await Promise.all([
      gitLines(["for-each-ref", format, BRANCHES, tracking, "refs/stash"], this.clone.git),
      Promise.all(AUTOSTASHES.map((name) => this.#idsIn(name))),
      this.#idsIn("MERGE_HEAD"),
      stat(join(this.gitFolder, "logs", "HEAD")).catch(() => undefined),
    ]);
    const hasStash = refs.some((line) => line.endsWith(" refs/stash"));
    const listed = hasStash ? await gitLines(["rev-list", "--walk-reflogs", "refs/stash", "--"], this.clone.git) : [];
    return {
      refs,
      stashes: [...new Set([...listed, ...autostashes.flat()])],
      merging,
      headLogSize: headLog?.size ?? 0,
    };
  }

  /** The branches that are not checked out, the commits that were left on no branch, and the stashes. */
  async snapshots({ refs, stashes }: RefState, head: string | null): Promise<WorkSnapshot[]> {
    const pairs = refs.map((line) => ({ isCurrent: line[0] === "*", parts: line.slice(1).split(" ") }));
    const branches = pairs.flatMap(({ isCurrent, parts: [base = "", ref = ""] }) =>
      !isCurrent && ref.startsWith(BRANCHES) ? { branch: ref.slice(BRANCHES.length), base } : [],
    );
    const stray = await this.#leftBehind([...pairs.map(({ parts: [id = ""] }) => id), ...(head ? [head] : [])]);
    const pieces = [
      ...[...branches, ...stray.map((base) => ({ branch: null, base }))].map((tip) => ({ ...tip, stash: undefined })),
      ...stashes.map((stash) => ({ branch: null, base: `${stash}^`, stash })),
    ];
    const names = pieces.flatMap(({ base, stash }) => [base, `${stash ?? base}^{tree}`]);
    const found = await findObjects(this.repository, names);
    return pieces.flatMap(({ branch, stash }, index): WorkSnapshot[] => {
      const [base, tree] = [found[2 * index]?.id, found[2 * index + 1]?.id];
      const kind = stash ? "stash" : "branch";
      return base && tree ? [{ kind, branch, base, merging: [], tree, dirty: kind === "stash", stash }] : [];
    });
  }

  /** The tips that a detached HEAD left while the folder was watched, and that none of `kept` leads to. */
  async #leftBehind(kept: readonly string[]): Promise<string[]> {
    const filter = ["--basic-regexp", "--grep-reflog=^checkout: moving from [0-9a-f]\\{40,\\} to "];
    const format = ["--no-show-signature", "--date=unix", "--format=%gd %gs"];
    // It fails before the first commit.
    const { stdout } = await tryGit(["log", "--walk-reflogs", ...filter, ...format, "HEAD", "--"], this.clone.git);
    const moves = [...stdout.matchAll(/^HEAD@\{(\d+)\} checkout: moving from (\w+) /gm)];
    const tips = new Set(moves.flatMap(([, time, id = ""]) => (Number(time) >= this.watchedSince ? id : [])));
    if (tips.size === 0) return [];
    const graph = await listCommits(this.repository, tips, kept);
    const parents = new Set([...graph.values()].flat());
    return [...tips].filter((id) => graph.has(id) && !parents.has(id));
  }

  async #idsIn(name: string): Promise<string[]> {
    const text = await readFile(join(this.gitFolder, name), "latin1").catch(() => "");
    return text.match(/^[0-9a-f]{40,64}$/gm) ?? [];
  }
}

/**
 * Returns a stash commit that is safe to upload, and a tree of all its files. `git stash --all` includes ignored files,
 * which may be secrets, so a stash that has any is rebuilt without them.
 */
export async function shareableStash(clone: Clone, stash: string): Promise<{ commit: string; tree: string }> {
  const tree = `${stash}^{tree}`;
  const untracked = await resolveLocal(clone, `${stash}^3`);
  if (!untracked) return { commit: stash, tree };
  return withScratch(async (folder) => {
    const env = { ...clone.git.env, GIT_INDEX_FILE: join(folder, "index") };
    const options = { ...clone.git, env, config: { "core.splitIndex": "false", "core.sparseCheckout": "false" } };
    const raw = { ...options, encoding: "latin1" as const };
    await git(["read-tree", untracked], options);
    const ignored = await git(["ls-files", "-z", "--cached", "--ignored", "--exclude-standard"], raw);
    const withheld = ignored + (await git(["ls-files", "-z", "--", ...STATE_FILES], raw));
    const input = Buffer.from(withheld, "latin1");
    await git(["update-index", "--force-remove", "-z", "--stdin"], { ...options, input });
    const rest = await git(["write-tree"], options);
    await git(["read-tree", tree, rest], options);
    const whole = await git(["write-tree"], options);
    if (withheld === "") return { commit: stash, tree: whole };

    const signed = { ...(await commitOptions(clone)), input: await subjectOf(clone, stash) };
    const third = await git(["commit-tree", "--no-gpg-sign", rest], signed);
    const parents = [`${stash}^1`, `${stash}^2`, third].flatMap((parent) => ["-p", parent]);
    return { commit: await git(["commit-tree", "--no-gpg-sign", ...parents, tree], signed), tree: whole };
  });
}

export function subjectOf(clone: Clone, commit: string): Promise<string> {
  return git(["log", "--max-count=1", "--no-show-signature", "--format=%s", commit, "--"], clone.git);
}
