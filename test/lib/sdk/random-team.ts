import { readdirSync, renameSync } from "node:fs";
import { expect, onTestFinished } from "vitest";
import { hasCode } from "../../../lib/errors.ts";
import { parseCommit } from "../../../lib/objects/commit.ts";
import { parseTree } from "../../../lib/objects/tree.ts";
import type { SavedWork, Workspace } from "../../../lib/sdk/index.ts";
import { openStorage } from "../../../lib/trunk/open.ts";
import { TrunkRepo } from "../../../lib/trunk/trunk.ts";
import { dice } from "../../support/history.ts";
import { type Shell, until } from "../../support/machine.ts";
import { mount, site } from "./fixtures.ts";

// Every edit writes a file with a name of its own, so a piece of work can be followed by that name through commits,
// rebases, stashes and saves. No move deletes such a file, so each must stay in some tree for good.

const BRANCHES = ["main", "main", "red", "blue"];

interface Member {
  name: string;
  shell: Shell;
  workspace: Workspace;
  watcher?: ReturnType<Shell["start"]>;
}

/** Three watched folders make random moves, and an admin leaks and purges secrets. The rules are checked after each. */
export async function playTeam(seed: number, steps: number) {
  const place = site();
  const admin = await place.seed({ readme: "" });
  const storage = await openStorage(place.url);
  onTestFinished(() => storage.close());
  const team = new Team(seed, place, admin, new TrunkRepo(storage, "app"));
  for (let count = 0; count < 3; count++) await team.join();
  for (let step = 0; step < steps; step++) {
    await team.move();
    await team.check();
  }
}

class Team {
  readonly #dice: ReturnType<typeof dice>;
  readonly #members: Member[] = [];
  readonly #story: string[] = [];
  readonly #written: string[] = [];
  readonly #givenUp = new Set<string>();
  /** The ids of the blobs that were purged. */
  readonly #purged: string[] = [];
  #leak: { commit: string; blob: string; name: string } | undefined;
  #folders = 0;

  constructor(
    readonly seed: number,
    readonly place: ReturnType<typeof site>,
    readonly admin: Shell,
    readonly trunk: TrunkRepo,
  ) {
    this.#dice = dice(seed);
  }

  async join(): Promise<Member> {
    const workspace = await mount(this.place.url);
    const member = { name: `folder ${++this.#folders}`, shell: this.place.newMachine().cd(workspace.path), workspace };
    this.#members.push(member);
    await this.#watch(member);
    return member;
  }

  async move() {
    const { pick } = this.#dice;
    const member = pick(this.#members);
    const { shell, workspace } = member;
    const branch = pick(BRANCHES);
    const moves: [weight: number, name: string, run: () => Promise<unknown>][] = [
      [3, "edits", async () => this.#edit(member)],
      [2, "commits", () => this.#commit(member)],
      [3, `commits and switches to ${branch}`, () => this.#commitAndSwitch(member, branch)],
      [2, `switches to ${branch}`, () => this.#switch(member, branch)],
      [3, `merges ${branch}, with an edit`, () => this.#merge(member, branch)],
      [1, "edits and stashes", () => this.#stash(member)],
      [1, "takes up a stash", () => shell.try("git", "stash", "pop")],
      [4, "pulls", () => unlessRefused(workspace.pull())],
      [4, "pulls and pushes", () => unlessRefused(workspace.pull().then(() => workspace.push()))],
      [1, "pushes", () => unlessRefused(workspace.push())],
      [1, "edits, and its watcher is killed", () => this.#kill(member)],
      [2, "is mounted again", () => this.#remount(member)],
      [1, "is lost, and restored elsewhere", () => this.#lose(member)],
      this.#leak ? [3, "sees the admin purge", () => this.#purge()] : [3, "pulls a leak", () => this.#leakTo(member)],
    ];
    const [, name, run] = pick(moves.flatMap((move) => Array<typeof move>(move[0]).fill(move)));
    this.#story.push(`${member.name} ${name}`);
    await run();
  }

  async check() {
    const claims = await Promise.all(this.#members.map((member) => this.#claimedSaved(member)));
    const stored = await this.#stored();
    const local = await Promise.all(this.#members.map((member) => this.#workIn(member)));
    const everywhere = new Set([...stored, ...local.flat().flatMap(({ files }) => files)]);
    this.#expectNone(
      "work is in no folder, branch or save",
      this.#written.filter((name) => !everywhere.has(name) && !this.#givenUp.has(name)),
    );
    for (const [index, leftOut] of claims.entries()) {
      const pieces = leftOut ? (local[index] ?? []) : [];
      const promised = pieces.filter(({ piece }) => !leftOut?.some((phrase) => phrase.startsWith(`${piece} `)));
      const missing = promised.flatMap(({ files }) => files).filter((name) => !stored.has(name));
      this.#expectNone(`${this.#members[index]?.name} says that it is saved, and the storage lacks`, missing);
    }
    this.#expectNone("a purged secret is in the storage", [...(await this.trunk.reader().has(this.#purged))]);
  }

  #expectNone(rule: string, found: string[]) {
    expect(found, `seed ${this.seed}, step ${this.#story.length}: ${rule}\n${this.#story.join("\n")}\n`).toEqual([]);
  }

  #edit({ shell }: Member) {
    const name = `work-${this.#written.length}`;
    shell.write({ [name]: name });
    this.#written.push(name);
  }

  async #commit(member: Member) {
    this.#edit(member);
    await member.workspace.checkpoint("work");
  }

  /** As one line in a shell, so that a watcher seldom looks in between. */
  async #commitAndSwitch(member: Member, branch: string) {
    this.#edit(member);
    const line = "git add --all && git commit --message work && (git switch $0 || git switch --create $0)";
    await member.shell.run("sh", "-c", line, branch);
  }

  async #stash(member: Member) {
    this.#edit(member);
    await member.shell.git("stash", "push", "--include-untracked");
  }

  async #switch({ shell }: Member, branch: string) {
    if ((await shell.try("git", "switch", branch)).status !== 0) await shell.try("git", "switch", "--create", branch);
  }

  async #merge(member: Member, branch: string) {
    await member.workspace.fetch();
    const source = this.#dice.pick([branch, `origin/${branch}`]);
    await member.shell.try("git", "merge", "--no-ff", "--no-commit", source);
    await this.#commit(member);
  }

  async #watch(member: Member) {
    const watcher = member.shell.start("trunks", ["mount", "--watch", "--foreground"]);
    member.watcher = watcher;
    await until(() => watcher.output.stdout.includes("saves its changes") || watcher.child.exitCode !== null);
    expect(watcher.child.exitCode, watcher.output.stderr).toBeNull();
  }

  async #kill(member: Member) {
    this.#edit(member);
    // This starts a save, which the kill may then interrupt.
    const asking = member.workspace.status().catch(() => {});
    await new Promise((resolve) => setTimeout(resolve, this.#dice.below(400)));
    await this.#stop(member);
    await asking;
  }

  async #stop(member: Member) {
    member.watcher?.killGroup();
    await member.watcher?.ended;
    member.watcher = undefined;
  }

  async #remount(member: Member) {
    await member.shell.try("trunks", "unmount");
    await this.#stop(member);
    await this.#watch(member);
  }

  /** Only a folder that says that all is saved is thrown away. */
  async #lose(member: Member) {
    if ((await this.#claimedSaved(member))?.length !== 0) return;
    const [all, others] = [await this.#saves(), (await member.workspace.saved({ limit: 100 })).data];
    const own = all.filter(({ id }) => !others.some((other) => other.id === id));
    await this.#stop(member);
    renameSync(member.shell.cwd, `${this.admin.cwd}-lost-${member.name}`);
    this.#members.splice(this.#members.indexOf(member), 1);
    const next = await this.join();
    // The files go last, since a folder with changes takes no other branch.
    for (const { id } of own.reverse()) await unlessRefused(next.workspace.restore(id));
  }

  async #leakTo(member: Member) {
    const { admin } = this;
    await admin.git("fetch", "--quiet");
    await admin.git("reset", "--quiet", "--hard", "origin/main");
    const name = `secret-${this.#purged.length}`;
    const commit = await admin.commit({ [name]: name });
    await admin.git("push", "--quiet");
    this.#leak = { commit, name, blob: await admin.git("rev-parse", `HEAD:${name}`) };
    await unlessRefused(member.workspace.pull());
  }

  /** As the manual says: rewrite every branch, clean, discard the saves that the cleaning names, and clean again. */
  async #purge() {
    const { admin } = this;
    if (!this.#leak) return;
    const { commit, name, blob } = this.#leak;
    await admin.git("fetch", "--quiet");
    const holding = await admin.git(
      "for-each-ref",
      "--format=%(refname:lstrip=3)",
      "--contains",
      commit,
      "refs/remotes",
    );
    for (const branch of holding.split("\n").filter((branch) => branch !== "HEAD")) {
      await admin.git("reset", "--quiet", "--hard", `origin/${branch}`);
      await admin.git("reset", "--quiet", "--soft", `${commit}^`);
      await admin.git("rm", "--quiet", "--force", name);
      // With nothing else to commit this fails, and the push is a plain rewind.
      await admin.try("git", "commit", "--message", "Without the secret");
      await admin.git("push", "--quiet", "--force", "origin", `HEAD:refs/heads/${branch}`);
    }
    for (let round = 0; round < 2; round++) {
      const { saved = [] } = await admin.json("check", "--clean", "--retention-days", "0", "--grace", "0");
      const named = saved.filter((save: { holds_removed_commits: boolean }) => save.holds_removed_commits);
      if (named.length === 0) break;
      for (const save of named) await this.#discard(save);
    }
    this.#purged.push(blob);
    this.#leak = undefined;
  }

  /** Work that only this save holds is given up on purpose. */
  async #discard({ id, sha }: SavedWork) {
    await this.trunk.refresh();
    const given = await this.#filesOf(sha);
    await this.admin.trunks("saved", "discard", id);
    const local = (await Promise.all(this.#members.map((member) => this.#workIn(member)))).flat();
    const left = new Set([...(await this.#stored()), ...local.flatMap(({ files }) => files)]);
    for (const name of given) if (!left.has(name)) this.#givenUp.add(name);
  }

  /** If the folder's watcher says that it is saved as it is now, what it names as left out. */
  async #claimedSaved({ workspace, watcher }: Member): Promise<string[] | undefined> {
    if (!watcher) return undefined;
    const now = new Date().toISOString();
    const watch = await until(async () => {
      const { watch } = await workspace.status();
      expect(watch, watcher.output.stderr).not.toBeNull();
      return watch?.error || (watch?.saved_at ?? "") >= now ? watch : undefined;
    });
    // A watcher has only these two reasons to give up here.
    if (watch.error) expect(watch.error, this.#story.join("\n")).toMatch(/purged|discarded/);
    return watch.error ? undefined : (watch.left_out ?? []);
  }

  /** The work in the folder's files, on each of its branches, and in each stash. */
  async #workIn({ shell }: Member): Promise<{ piece: string; files: string[] }[]> {
    const [refs, stashes] = await Promise.all([
      shell.git("for-each-ref", "--format=%(HEAD)%(refname:lstrip=2)", "refs/heads"),
      shell.git("stash", "list", "--format=%H"),
    ]);
    const filesOf = async (name: string) => (await shell.try("git", "ls-tree", "--name-only", name)).stdout.split("\n");
    const pieces = [
      ...refs.split("\n").map(async (line) => {
        const branch = line.replace(/^[* ]/, "");
        return { piece: `branch ${branch}`, files: line[0] === "*" ? readdirSync(shell.cwd) : await filesOf(branch) };
      }),
      ...(stashes ? stashes.split("\n") : []).map(async (id) => ({
        piece: `stash ${id.slice(0, 12)}`,
        files: [...(await filesOf(id)), ...(await filesOf(`${id}^3`))],
      })),
    ];
    return (await Promise.all(pieces)).map(({ piece, files }) => ({
      piece,
      files: files.filter((name) => name.startsWith("work-")),
    }));
  }

  /** The files at the tip of any branch or save. */
  async #stored(): Promise<Set<string>> {
    const { refs } = await this.trunk.refresh();
    return new Set((await Promise.all([...refs.values()].map(({ id }) => this.#filesOf(id)))).flat());
  }

  async #filesOf(commit: string): Promise<string[]> {
    const reader = this.trunk.reader();
    const { tree } = parseCommit(await reader.body(commit, "commit"));
    return parseTree(await reader.body(tree, "tree"), "sha1").map(({ name }) => name);
  }

  async #saves(): Promise<SavedWork[]> {
    return (await this.admin.json("saved", "list", "--limit", "100")).data;
  }
}

/** A command may refuse with a conflict. The rules must hold all the same. */
async function unlessRefused(command: Promise<unknown>) {
  await command.catch((error: unknown) => (hasCode(error, "conflict") ? undefined : Promise.reject(error)));
}
