import { cpSync, rmSync } from "node:fs";
import { entryKey } from "../../lib/journal/entry.ts";
import { scratch } from "./machine.ts";
import { localTrunk } from "./trunk.ts";

/** A repo with `count` pushes to `main`. Push n is entry n, and `segments[n - 1]` is the key of its segment. */
export async function trunkWithPushes(count: number) {
  const trunk = await localTrunk();
  const { repo, stored, user, url } = trunk;
  const commits: string[] = [];
  for (let push = 1; push <= count; push++) {
    commits.push(await repo.commit({ [`${push}.txt`]: `${push}` }));
    await repo.git("push", "origin", "main");
  }
  const segments = stored.transactions("push").map(({ segments: [{ id }] }) => `segments/${id}`);
  const lose = (...keys: (string | number)[]) => {
    for (const key of keys) rmSync(stored.path(typeof key === "number" ? entryKey(key) : key));
  };
  /** The branches that a new machine gets, once Git has verified them. */
  const branches = async () => {
    const clone = await user().clone(url, "clone", "--bare");
    await clone.git("fsck", "--strict");
    const lines = await clone.git("for-each-ref", "--format=%(refname:short) %(objectname)", "refs/heads");
    return Object.fromEntries(lines.split("\n").map((line) => line.split(" ")));
  };
  return { ...trunk, commits, segments, lose, branches };
}

/** A repo whose storage was backed up before `feature` and a second commit of `main` were pushed. */
export async function pushedSinceBackup() {
  const trunk = await localTrunk();
  const { repo, root } = trunk;
  const backup = scratch();
  await repo.commit({ "a.txt": "1" });
  await repo.git("push", "--set-upstream", "origin", "main");
  cpSync(root, backup, { recursive: true });
  const feature = await repo.git("commit-tree", "-p", "HEAD", "-m", "feature", "HEAD^{tree}");
  const main = await repo.commit({ "a.txt": "2" });
  await repo.git("push", "origin", "main", `${feature}:refs/heads/feature`);
  const restore = () => {
    rmSync(root, { recursive: true });
    cpSync(backup, root, { recursive: true });
  };
  return { ...trunk, main, feature, restore };
}
