import { expect, test } from "vitest";
import { pushedSinceBackup } from "../../support/damage.ts";

test("after a restore nothing is pruned or cleaned, until the lost work has been pushed back", async () => {
  const { repo, stored, main, feature, restore } = await pushedSinceBackup();
  restore();
  for (const command of [
    ["git", "fetch", "--prune"],
    ["git", "fetch", "--prune", "--depth=1"],
    ["trunks", "pull"],
  ]) {
    const { status, stderr } = await repo.try(...command);
    expect(status).not.toBe(0);
    expect(stderr).toContain(`${feature} refs/heads/feature`);
    expect(stderr).toContain("trunks check --repair");
  }
  expect(await repo.git("rev-parse", "origin/main", "origin/feature")).toBe(`${main}\n${feature}`);
  expect((await repo.try("trunks", "check", "--clean")).status).toBe(1);
  expect(stored.transactions("hold")).toEqual([]);

  const { stderr } = await repo.try("git", "push", "origin", "main");
  expect(stderr).toContain(`${feature} refs/heads/feature`);
  expect(stderr).not.toContain(`${main} refs/heads/main`);
  await repo.git("push", "origin", "origin/feature:refs/heads/feature");
  expect(await repo.try("git", "fetch", "--prune")).toMatchObject({ status: 0, stderr: "" });
});
