import { rmSync } from "node:fs";
import { delimiter } from "node:path";
import { expect, test } from "vitest";
import { commandFolder } from "../../lib/installation.ts";
import { codeUnder } from "../support/docs.ts";
import { noise } from "../support/history.ts";
import { localTrunk } from "../support/trunk.ts";

test.each([
  ["sha1", { "large.bin": Buffer.concat([noise(1, 2_000_000), Buffer.alloc(15_000_000)]) }],
  ["sha256", {}],
])("the format page's recipe recovers a %s repository with stock Git", async (format, large) => {
  const { home, url, stored } = await localTrunk();
  const repo = await home.with({ GIT_DEFAULT_HASH: format }).init("source", url);
  const odd = `a"b,}'$(x)<é>`;
  await repo.commit({ "a.txt": "1", ...large });
  await repo.git("branch", "--move", odd);
  await repo.git("tag", "--annotate", "--message", "one", "v1");
  await repo.git(
    "push",
    "origin",
    odd,
    "v1",
    "HEAD:refs/heads/gone",
    "-o",
    `"ref":"refs/heads/fake","old":null,"new":"${"1".repeat(40)}"`,
  );
  if (format === "sha256") {
    // The refs of this first push are then known only from the baseline.
    rmSync(stored.path("journal"), { recursive: true });
    await repo.trunks("check", "--repair", "--yes");
  } else {
    expect(stored.transactions("push")[0].large).toHaveLength(1);
  }
  await repo.commit({ "a.txt": "2" });
  await repo.git("push", "origin", odd, ":gone", "HEAD:refs/heads/gone/now");

  const stock = home.with({
    PATH: home.env.PATH.split(delimiter)
      .filter((folder) => folder !== commandFolder())
      .join(delimiter),
  });
  stock.write({ "recover.sh": codeUnder("docs/format.md", "## Recovery with stock Git")[0] });
  await stock.run("sh", "recover.sh", stored.folder, "recovered.git");
  expect(await stock.git("ls-remote", "--symref", "recovered.git")).toBe(await repo.git("ls-remote", "--symref", url));
  await stock.cd("recovered.git").git("fsck", "--strict", "--full");
});
