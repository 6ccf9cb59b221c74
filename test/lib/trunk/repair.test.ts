import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { trunkWithPushes } from "../../support/damage.ts";

test("a lost and a damaged segment are stored again from a clone, but not before the user agrees", async () => {
  const { repo, user, stored, commits, segments, lose, branches } = await trunkWithPushes(3);
  lose(segments[0]);
  stored.flip(segments[1], 40);
  const keys = stored.keys("");

  const elsewhere = await user().try("trunks", "check", "--repo", "app", "--repair", "--yes");
  expect(elsewhere).toMatchObject({ status: 1, stderr: expect.stringContaining("Run this in the fullest clone") });
  const unasked = await repo.try("trunks", "check", "--repair");
  expect(unasked.stderr).toMatch(/2 lost or damaged segments.*Nothing is gone.*add --yes/s);
  expect(stored.keys("")).toEqual(keys);

  expect(await repo.json("check", "--repair", "--yes")).toMatchObject({ ok: true, repair: { gone: [] } });
  expect(await branches()).toEqual({ main: commits[2] });
  expect(stored.transactions("rebuild")).toEqual([]);
});

test("with entry 0 and a later one lost, the repo keeps its id, and can be audited and cleaned again", async () => {
  const { repo, stored, commits, lose, branches } = await trunkWithPushes(4);
  const [{ id }] = stored.transactions("create");
  lose(0, 2);
  const { ok, repair } = await repo.json("check", "--repair", "--yes", "--clean");
  expect([ok, repair.gone]).toEqual([true, [expect.stringContaining("entries 0, 2 are lost")]]);
  expect(await branches()).toEqual({ main: commits[3] });
  expect(readFileSync(stored.path("baseline"), "utf8")).toContain(`"id":"${id}"`);
  expect(await repo.json("audit")).toMatchObject({ total_count: 3, data: [{ entry: 4 }, { entry: 3 }, { entry: 1 }] });
  expect(stored.transactions("rebuild")).toEqual([]);
});
