import { readFileSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { firstRelease } from "../support/release.ts";
import { localTrunk } from "../support/trunk.ts";

const { old } = firstRelease();

test("the overlay of a virtual mount that the first release left behind opens with all its changes", async () => {
  const { home, repo } = await localTrunk();
  await repo.commit({ "kept.txt": "kept", "removed.txt": "removed", "edited.txt": "before" });
  await old(repo).git("push", "origin", "main");
  const mount = ["mount", "--repo", "app", "--path", "virtual", "--mode", "virtual"];
  onTestFinished(async () => void (await home.try("trunks", "unmount", "--path", "virtual", "--force")));

  await old(home).trunks(...mount);
  await home.run(
    "sh",
    "-ec",
    "cd virtual; rm removed.txt; printf after > edited.txt; mkdir new; printf new > new/file",
  );
  await old(home).trunks("unmount", "--path", "virtual");
  await home.trunks(...mount);
  await home.cd("virtual").trunks("checkpoint", "--message", "Carry on");
  await home.cd("virtual").trunks("push");

  await repo.git("pull", "origin", "main");
  expect((await repo.git("ls-files")).split("\n")).toEqual(["edited.txt", "kept.txt", "new/file"]);
  expect(readFileSync(repo.path("edited.txt"), "utf8")).toBe("after");
});
