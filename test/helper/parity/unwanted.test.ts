import { readdirSync } from "node:fs";
import { expect, test } from "vitest";
import { noise } from "../../support/history.ts";
import type { Shell } from "../../support/machine.ts";
import { localTrunk } from "../../support/trunk.ts";

const strays = (clone: Shell) => clone.git("fsck", "--unreachable", "--no-reflogs", "--no-progress");
const packsOf = (clone: Shell) => readdirSync(clone.path(".git/objects/pack")).filter((name) => name.endsWith(".pack"));

test("an overwritten commit reaches no clone and no fetch, and a pack that is wholly wanted stays as it is", async () => {
  const { repo, user, url } = await localTrunk();
  await repo.commit({ "a.bin": noise(1, 5000) });
  await repo.git("push", "origin", "main");
  const early = await user().clone(url, "early");
  const [firstPack] = packsOf(early);
  const kept = await repo.commit({ "b.txt": "2" });
  await repo.commit({ "key.pem": "private" });
  await repo.git("push", "origin", "main");
  await repo.git("push", "--force", "origin", `${kept}:main`);

  const clone = await user().clone(url, "clone");
  expect(await strays(clone)).toBe("");
  expect(packsOf(clone)).toHaveLength(2);
  expect(packsOf(clone)).toContain(firstPack);
  await early.git("fetch");
  expect(await early.git("rev-parse", "origin/main")).toBe(kept);
  expect(await strays(early)).toBe("");
});

test("a malformed commit fails only the clones that ask for it", async () => {
  const { repo, user, url } = await localTrunk();
  const main = await repo.commit({ "a.txt": "1" });
  const tree = await repo.git("rev-parse", "HEAD^{tree}");
  repo.write({ bad: `tree ${tree}\nparent ${main}\nauthor nobody\ncommitter nobody\n\nbad\n` });
  const bad = await repo.git("hash-object", "-t", "commit", "-w", "--literally", "bad");
  await repo.git("push", "origin", "main", `${bad}:refs/pull/1/head`);

  const strict = "--config=fetch.fsckObjects=true";
  expect(await strays(await user().clone(url, "clone", strict))).toBe("");
  expect((await user().try("git", "clone", "--mirror", strict, url, "mirror")).stderr).toContain("missingEmail");
});
