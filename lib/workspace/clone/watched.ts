import { existsSync } from "node:fs";
import { copyFile, lstat, mkdir, rm, stat, utimes } from "node:fs/promises";
import { dirname, join } from "node:path";
import { mapConcurrently } from "../../concurrently.ts";
import { systemCode, TrunksError } from "../../errors.ts";
import { addAll, isStateFile } from "../../git/add-all.ts";
import { type GitOptions, git, gitLines, tryGit } from "../../git/git.ts";
import type { GitIdentity } from "../../git/identity.ts";
import { heldObjects, isLocalAncestor } from "../../git/repository.ts";
import { pushFromRepository, type TrunkRepo, throwIfRefused } from "../../trunk/index.ts";
import { realWorld } from "../../world.ts";
import { SavePacer } from "../saves/pacer.ts";
import type { CommitPushStatus, FolderSnapshot, Save, WatchedFolder } from "../saves/watched.ts";
import { type Clone, gitFields, gitPath, headOf, repositoryOf, resolveLocal, trackingRef } from "./clone.ts";
import { commitOptions } from "./commits.ts";
import { OtherWork, shareableStash } from "./other-work.ts";
import { PushStatusChecker } from "./push-status.ts";

const SETTLE_MS = 300;
const MAX_SNAPSHOT_TRIES = 5;
/** Their paths go on a command line. */
const MAX_DEFERRED_FILES = 32;

/** Takes snapshots of a work tree through an index of its own, so the user's index, branch and locks are untouched. */
export class WatchedClone implements WatchedFolder {
  readonly #own: { git: GitOptions };
  readonly #checker: PushStatusChecker;
  readonly #pacer = new SavePacer();
  /** The files that the index keeps at an earlier version for now. */
  #deferred: string[] = [];
  /** What `git status` and the refs said at the last snapshot. */
  #lastSeen = { files: "", refs: "" };
  #indexVersion: string | undefined;
  #tree: string | undefined;
  #unreadable: string[] = [];

  private constructor(
    private readonly clone: Clone,
    private readonly trunk: TrunkRepo,
    private readonly pusher: GitIdentity,
    private readonly paths: { index: string; own: string },
    private readonly other: OtherWork,
  ) {
    this.#checker = new PushStatusChecker(clone, trunk);
    const env = { ...clone.git.env, GIT_INDEX_FILE: paths.own };
    this.#own = { git: { ...clone.git, env, config: { "core.splitIndex": "false", "core.safecrlf": "false" } } };
  }

  static async open(clone: Clone, trunk: TrunkRepo, pusher: GitIdentity): Promise<WatchedClone> {
    const [index, own] = await Promise.all([gitPath(clone, "index"), gitPath(clone, "trunks/index")]);
    await mkdir(dirname(own), { recursive: true });
    // A watcher that was killed may have left this lock.
    await rm(`${own}.lock`, { force: true });
    return new WatchedClone(clone, trunk, pusher, { index, own }, await OtherWork.of(clone));
  }

  async hasChanged(): Promise<boolean> {
    const [lines, refs] = await Promise.all([this.#status(), this.other.state()]);
    return (
      lines.join("\0") !== this.#lastSeen.files || JSON.stringify(refs) !== this.#lastSeen.refs || lines.some(isUnsaved)
    );
  }

  /** Retries if a ref moves meanwhile. A commit or stash moves work from files to refs, so both reads could miss it. */
  async snapshot({ isUrgent }: { isUrgent: boolean }): Promise<FolderSnapshot> {
    for (let tries = 0; tries < MAX_SNAPSHOT_TRIES; tries++) {
      const refs = await this.other.state();
      const { branch, sha: base } = await headOf(this.clone);
      await this.#syncIndex(base);
      this.#deferred = await this.#filesToDefer(isUrgent);
      const tree = await this.#settledTree();
      const lines = await this.#status();
      this.#lastSeen = { files: lines.join("\0"), refs: JSON.stringify(await this.other.state()) };
      if (this.#lastSeen.refs !== JSON.stringify(refs) || (await resolveLocal(this.clone, "HEAD")) !== base) continue;

      const committed = base ? await resolveLocal(this.clone, `${base}^{tree}`) : await git(["mktree"], this.clone.git);
      const { merging } = refs;
      const skipped = [...this.#unreadable, ...lines.flatMap(nestedWork)];
      const others = await this.other.snapshots(refs, base);
      const dirty = tree !== committed || merging.length > 0;
      return {
        kind: "folder",
        branch,
        base,
        merging,
        tree,
        dirty,
        others,
        skipped,
        isPartial: this.#deferred.length > 0,
      };
    }
    throw new TrunksError("timed_out", "the folder's branches did not stand still long enough to be saved.");
  }

  async hasSeenRepo(): Promise<boolean> {
    return (await git(["for-each-ref", "--count=1", trackingRef(this.clone, "")], this.clone.git)) !== "";
  }

  pushStatuses(commits: readonly string[]): Promise<Map<string, CommitPushStatus>> {
    return this.#checker.of(commits);
  }

  async descends(commit: string, ancestor: string): Promise<boolean> {
    return isLocalAncestor(await repositoryOf(this.clone), ancestor, commit);
  }

  async send(save: Save): Promise<string | undefined> {
    const { ref, tree, base, merging, stash, previous, earlier, message, epoch } = save;
    const { clone, trunk, pusher } = this;
    const repository = await repositoryOf(clone);
    const shared = stash ? await shareableStash(clone, stash) : undefined;
    // No local ref holds the earlier saves, so Git may have pruned them.
    const [held] = await heldObjects(repository, earlier ? [earlier] : []);
    const extended = held && !(await this.#holdsIgnored(held, tree)) ? held : undefined;
    const parents = [base, shared?.commit, ...merging, extended].flatMap((parent) => (parent ? ["-p", parent] : []));
    const sha = await git(["commit-tree", "--no-gpg-sign", ...parents, shared?.tree ?? tree], {
      ...(await commitOptions(clone)),
      input: message,
    });
    const refspecs = [{ source: sha, ref, expected: previous, force: true }];
    const { refusals } = await pushFromRepository(trunk, repository, { refspecs, pusher, onlyInEpoch: epoch });
    if (previous && refusals.get(ref)?.reason === "moved") return undefined;
    throwIfRefused(refusals);
    return sha;
  }

  /** Whether a save holds a file that has since become ignored. It may be a secret, so that save must not be kept. */
  async #holdsIgnored(save: string, tree: string): Promise<boolean> {
    const args = ["diff-tree", "-r", "--name-only", "--diff-filter=D", "-z", save, tree];
    const dropped = await gitFields(args, this.clone);
    return dropped.some((path) => existsSync(join(this.clone.root, path)));
  }

  async #filesToDefer(isUrgent: boolean): Promise<string[]> {
    const lines = (await this.#status()).filter(isUnsaved);
    const stats = await mapConcurrently(lines, 16, (line) =>
      lstat(join(this.clone.root, pathOf(line))).catch(() => undefined),
    );
    const deferred: string[] = [];
    for (const [at, line] of lines.entries()) {
      const [path, found] = [pathOf(line), stats[at]];
      if (!found?.isFile()) continue;
      // Only a modified file has an earlier version in the index.
      const canWait = !isUrgent && /^1 .M/.test(line) && deferred.length < MAX_DEFERRED_FILES;
      const version = `${found.ctimeMs} ${found.size}`;
      if (this.#pacer.defers(path, { size: found.size, version }, !canWait)) deferred.push(path);
    }
    return deferred;
  }

  async #settledTree(): Promise<string> {
    let tree = await this.#writeTree();
    // A folder that is being deleted must not be saved half gone. If all of it goes, Git fails here.
    let isShrinking = this.#tree !== undefined && (await this.#countChanges(this.#tree, tree)).lost > 0;
    while (isShrinking) {
      await realWorld.sleep(SETTLE_MS);
      const before = tree;
      tree = await this.#writeTree();
      // Compare the counts, because temporary files may come and go without end.
      const { lost, gained } = await this.#countChanges(before, tree);
      isShrinking = lost > gained;
    }
    this.#tree = tree;
    return tree;
  }

  async #status(): Promise<string[]> {
    const format = ["--porcelain=v2", "--branch", "-z", "--no-renames"];
    const scope = ["--untracked-files=all", "--ignore-submodules=none"];
    const lines = await gitFields(["status", ...format, ...scope], this.#own);
    return lines.filter((line) => !isStateFile(pathOf(line)));
  }

  /** Copies the user's index again whenever it or the ignore rules have changed, as both decide what is tracked. */
  async #syncIndex(base: string | null): Promise<void> {
    const { index, own } = this.paths;
    const found = await stat(index).catch((error) =>
      systemCode(error) === "ENOENT" ? undefined : Promise.reject(error),
    );
    const version = `${base} ${found?.mtimeMs} ${found?.size}`;
    const rulesChanged = async (): Promise<boolean> =>
      (await this.#status()).some((line) => isUnsaved(line) && line.endsWith(".gitignore"));
    if (version === this.#indexVersion && !(await rulesChanged())) return;
    await rm(own, { force: true });
    this.#pacer.reset();
    if (found) {
      await copyFile(index, own);
      // Git compares the index's time with those of its entries to decide which of them it can trust.
      await utimes(own, found.atime, found.mtime);
    }
    this.#indexVersion = version;
  }

  async #writeTree(): Promise<string> {
    // Status 1 means that Git skipped unreadable files or repositories without a commit, and added the rest.
    const { status, stderr } = await addAll((args) => tryGit(args, this.#own.git), ["--ignore-errors"], this.#deferred);
    if (status > 1) throw new TrunksError("git_failed", `git add failed: ${stderr.trim()}`);
    const skipped = status === 1 ? (await this.#status()).filter(isUnsaved).map(pathOf) : [];
    this.#unreadable = skipped.flatMap((path) => (this.#deferred.includes(path) ? [] : `${path} (it cannot be read)`));
    return git(["write-tree"], this.#own.git);
  }

  async #countChanges(before: string, after: string): Promise<{ lost: number; gained: number }> {
    const lines = await gitLines(["diff-tree", "-r", "--name-status", "--no-renames", before, after], this.clone.git);
    const counted = (status: string): number => lines.filter((line) => line.startsWith(status)).length;
    return { lost: counted("D"), gained: counted("A") };
  }
}

/** Whether a line of `git status` is of a file that differs from the index. A nested repository ends in a slash. */
function isUnsaved(line: string): boolean {
  return /^(\? .*[^/]$|u |1 .[^.] (N|SC))/s.test(line);
}

/** A save holds only a submodule's or nested repository's commit id, so new and changed ones are reported. */
function nestedWork(line: string): string[] {
  return /^(\? .*\/$|1 ([AM]. S|.. S(.M|..U)))/s.test(line) ? [`${pathOf(line)} (a repository of its own)`] : [];
}

function pathOf(line: string): string {
  return line.replace(/^(\? |1 (\S+ ){7}|u (\S+ ){9})/, "");
}
