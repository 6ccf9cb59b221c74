import { existsSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { Trunk } from "../../../lib/sdk/index.ts";
import { growHistory } from "../../support/history.ts";
import { localTrunk } from "../../support/trunk.ts";

test("a long push stores its count of commits, and the log agrees with Git with it or without", async () => {
  const { root, repo, stored } = await localTrunk();
  const counts = join(stored.folder, "indexes", "commits");
  await growHistory(repo, { commits: 400 });
  await repo.git("push", "--dry-run", "origin", "main");
  expect(existsSync(stored.folder)).toBe(false);
  await repo.git("push", "origin", "main");
  expect(existsSync(counts)).toBe(true);
  const all = (await repo.git("rev-list", "main")).split("\n");

  for (const offset of [0, 300]) {
    const trunk = await Trunk.open({ backend: `local://${root}`, name: "app" });
    const { data, total_count } = await trunk.log({ offset, limit: 3 }).finally(() => trunk.close());
    expect([data.map(({ sha }) => sha), total_count]).toEqual([all.slice(offset, offset + 3), all.length]);
    expect(existsSync(counts)).toBe(true);
    await repo.trunks("check", "--clean", "--retention-days", "0");
    expect(existsSync(counts)).toBe(false);
  }
});
