import { expect, test } from "vitest";
import { formatCommit } from "../../../lib/objects/commit.ts";
import { commitsBetween, isAncestor, mergeBase, peel } from "../../../lib/objects/history.ts";
import { type GitObject, objectId } from "../../../lib/objects/object.ts";
import { packMissing } from "../../../lib/objects/pack-stream.ts";
import { changedPaths, entryAt, listTreeEntries } from "../../../lib/objects/paths.ts";
import { collect } from "../../../lib/store/body.ts";
import { dice } from "../../support/history.ts";
import { emptyRepo, gitBytes, objectsOf, Stored, storedHistory } from "./stored.ts";

test("history and paths agree with Git", async () => {
  const { repo, stored } = await storedHistory();
  const reader = stored.reader();
  const lines = (...args: string[]) => gitBytes(repo, args).toString().split("\n").filter(Boolean);
  const commits = lines("rev-list", "--all");
  const { pick } = dice(1);
  for (let round = 0; round < 15; round++) {
    const [one, other] = [pick(commits), pick(commits)];
    const [base] = lines("merge-base", one, other);
    expect(await mergeBase(reader, one, other)).toBe(base);
    expect(await isAncestor(reader, one, other)).toBe(base === one);
    const between = await commitsBetween(reader, { from: one, exclude: other });
    expect(between.map(({ id }) => id)).toEqual(lines("rev-list", one, `^${other}`));
    expect(await changedPaths(reader, one, other)).toEqual(
      lines("diff", "--name-only", "--no-renames", one, other).sort(),
    );
  }

  const [tag, commit] = lines("rev-parse", "v60", "main");
  expect(await peel(reader, tag)).toMatchObject({ id: commit, type: "commit" });
  expect((await commitsBetween(reader, { from: commit, limit: 7 })).map(({ id }) => id)).toEqual(
    lines("rev-list", "-7", commit),
  );
  const files = lines("ls-tree", "-r", "--name-only", commit);
  expect(await changedPaths(reader, undefined, commit)).toEqual(files.sort());
  expect((await entryAt(reader, tag, files[0])).id).toBe(await repo.git("rev-parse", `main:${files[0]}`));
  expect((await listTreeEntries(reader, commit, "src/")).map(({ name }) => name)).toEqual(
    lines("ls-tree", "--name-only", "main:src"),
  );
  expect(await listTreeEntries(reader, commit, files[0])).toBeUndefined();
  expect(await entryAt(reader, commit, `${files[0]}/below`)).toBeUndefined();
});

test.each([1, 2, 3, 4])("ancestry is exact when dates are equal or out of order (seed %i)", async (seed) => {
  const { below, pick } = dice(seed);
  const objects: GitObject[] = [];
  const reached = new Map<string, Set<string>>();
  for (let n = 0; n < 30; n++) {
    const parents = n === 0 ? [] : [...new Set([1, 2].map(() => pick([...reached.keys()].slice(-6))))];
    const who = { name: "A", email: "a@example.com", time: below(seed ** 3), zone: "+0000" };
    const body = formatCommit({ tree: "ab".repeat(20), parents, author: who, committer: who, message: `${n}` });
    const id = objectId("sha1", { type: "commit", body });
    objects.push({ type: "commit", body });
    reached.set(id, new Set([id, ...parents.flatMap((parent) => [...reached.get(parent)])]));
  }
  const stored = new Stored();
  await stored.addObjects(objects);
  const reader = stored.reader();
  for (let round = 0; round < 30; round++) {
    const [one, other] = [pick([...reached.keys()]), pick([...reached.keys()])];
    expect(await isAncestor(reader, one, other)).toBe(reached.get(other).has(one));
    const common = [...reached.get(one)].filter((id) => reached.get(other).has(id));
    const best = common.filter((id) => !common.some((later) => later !== id && reached.get(later).has(id)));
    expect(best).toContain(await mergeBase(reader, one, other));
    const between = (await commitsBetween(reader, { from: one, exclude: other })).map(({ id }) => id);
    expect(between).toEqual(expect.arrayContaining([...reached.get(one)].filter((id) => !common.includes(id))));
  }
});

test("a pack of what is missing holds exactly that, after few questions", async () => {
  const { repo, stored } = await storedHistory();
  const clone = await emptyRepo();
  gitBytes(clone, ["index-pack", "--stdin"], gitBytes(repo, ["pack-objects", "--revs", "--stdout"], "v20\n"));
  const held = objectsOf(clone);
  let questions = 0;
  const has = (ids: string[]) => {
    questions++;
    return new Set(ids.filter((id) => held.has(id)));
  };
  const wants = (await repo.git("for-each-ref", "--format=%(objectname)")).split("\n");
  const pack = await collect(packMissing(stored.reader(), { wants, has }));
  gitBytes(clone, ["index-pack", "--strict", "--stdin"], pack);
  const all = objectsOf(repo);
  expect([...objectsOf(clone).keys()]).toEqual([...all.keys()]);
  expect(pack.readUInt32BE(8)).toBe(all.size - held.size);
  expect(questions).toBeLessThanOrEqual(8);
});
