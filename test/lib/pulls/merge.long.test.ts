import { execFileSync } from "node:child_process";
import { chmodSync } from "node:fs";
import { delimiter } from "node:path";
import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { mergeCommits } from "../../../lib/trunk/git/merge-commits.ts";
import { usingTrunk } from "../../../lib/trunk/select.ts";
import { machine, type Shell } from "../../support/machine.ts";

const FILES = ["a.txt", "src/b.txt", "src/c.txt", "src/deep/é d.txt", "docs/e.txt"];
const linesOf = (name: string) => Array.from({ length: 30 }, (_, line) => `${name} line ${line}\n`).join("");

/** Shell commands that one side may run. One that does not apply any more does nothing. */
const change = fc.oneof(
  fc
    .tuple(fc.constantFrom(...FILES), fc.constantFrom(2, 15, 28), fc.nat(9))
    .map(([file, line, to]) => `sed -i '${line}s/.*/edit ${to}/' '${file}'`),
  fc.tuple(fc.constantFrom(...FILES), fc.nat(1)).map(([file, to]) => `mv '${file}' moved${to}.txt`),
  fc.constantFrom(...FILES).map((file) => `rm '${file}'`),
  fc.constantFrom(...FILES).map((file) => `chmod +x '${file}'`),
  fc.constantFrom("mv src lib", "echo new > src/new.txt", "mkdir x && echo y > x/y", "echo x > x"),
);

async function repository() {
  const home = machine();
  const storage = `local://${home.cd("store").cwd}`;
  const repo = await home.init("app", `trunks+file://${home.path("store")}/trunks/app.trunk`);
  const base = await repo.commit(Object.fromEntries(FILES.map((name) => [name, linesOf(name)])));
  const side = async (from: string, commands: string[]) => {
    await repo.git("checkout", "--quiet", "--force", "--detach", from);
    await repo.try("sh", "-c", commands.join("\n"));
    return repo.commit({});
  };
  /** Merges in the trunk and in the work tree, requires the same result, and tells whether it was clean. */
  const compare = async (ours: string, theirs: string) => {
    await repo.git("push", "--quiet", "--force", "origin", `${ours}:refs/heads/main`, `${theirs}:refs/heads/topic`);
    const merged = await usingTrunk({ storage, repo: "app" }, (trunk) => mergeCommits(trunk, ours, theirs));
    const expected = await mergeWithGit(repo, ours, theirs);
    // Git names a file that it moves out of a folder's way after the commit, which differs.
    const plain = (names: string[]) => [...new Set(names.map((name) => name.replace(/~.*/, "")))].sort();
    if ("conflicts" in merged) expect(plain(merged.conflicts)).toEqual(plain(expected.conflicts));
    else expect({ tree: merged.tree, conflicts: [] }).toEqual(expected);
    return "tree" in merged;
  };
  return { home, repo, base, side, compare };
}

async function mergeWithGit(repo: Shell, ours: string, theirs: string) {
  await repo.git("checkout", "--quiet", "--force", "--detach", ours);
  const { status } = await repo.try("git", "merge", "--no-ff", "--no-commit", theirs);
  const conflicts = (await repo.git("diff", "--name-only", "--diff-filter=U", "-z")).split("\0").filter(Boolean);
  const tree = status === 0 ? await repo.git("write-tree") : undefined;
  await repo.git("reset", "--quiet", "--hard");
  await repo.git("clean", "-fdq");
  return { tree, conflicts };
}

test("a test merge is what git merge gives, for edits, renames, deletions and modes", async () => {
  const { base, side, compare } = await repository();
  const changes = fc.array(change, { minLength: 1, maxLength: 3 });
  const outcomes = new Set<boolean>();
  for (const [ours, theirs] of fc.sample(fc.tuple(changes, changes), { seed: 1, numRuns: 40 })) {
    outcomes.add(await compare(await side(base, ours), await side(base, theirs)));
  }
  expect(outcomes).toEqual(new Set([true, false]));
});

test("it holds after criss-cross merges, and for a large file that both sides touch", async () => {
  const { repo, base, side, compare } = await repository();
  const [left, right] = [
    await side(base, ["sed -i 2s/.*/left/ a.txt"]),
    await side(base, ["sed -i 28s/.*/right/ a.txt"]),
  ];
  const crossed = async (one: string, other: string, command: string) => {
    await repo.git("checkout", "--quiet", "--detach", one);
    await repo.git("merge", "--quiet", "--no-edit", other);
    return side("HEAD", [command]);
  };
  const ours = await crossed(left, right, "sed -i 2s/.*/again/ a.txt");
  expect(await compare(ours, await crossed(right, left, "sed -i 28s/.*/too/ a.txt"))).toBe(true);

  const large = await side(base, ["seq 3000000 > large.txt"]);
  const edited = await side(large, ["sed -i 2s/.*/top/ large.txt"]);
  expect(await compare(edited, await side(large, ["echo end >> large.txt"]))).toBe(true);
  expect(await compare(edited, await side(large, ["sed -i 2s/.*/other/ large.txt"]))).toBe(false);
  expect(await compare(edited, await side(large, ["echo end >> large.txt", "mv large.txt moved.txt"]))).toBe(true);
});

test("it holds with a Git that has no merge-tree --write-tree", async () => {
  const { home, base, side, compare } = await repository();
  const real = execFileSync("sh", ["-c", "command -v git"], { encoding: "utf8" }).trim();
  home.write({ "old/git": `#!/bin/sh\n[ "$1" = merge-tree ] && { echo usage >&2; exit 129; }\nexec ${real} "$@"\n` });
  chmodSync(home.path("old/git"), 0o755);
  vi.stubEnv("PATH", home.path("old") + delimiter + process.env.PATH);
  const edited = await side(base, ["sed -i 2s/.*/ours/ a.txt"]);
  expect(await compare(edited, await side(base, ["sed -i 28s/.*/theirs/ a.txt", "mv a.txt b.txt"]))).toBe(true);
  expect(await compare(edited, await side(base, ["sed -i 2s/.*/theirs/ a.txt"]))).toBe(false);
  vi.unstubAllEnvs();
});
