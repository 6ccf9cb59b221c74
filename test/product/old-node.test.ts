import { join } from "node:path";
import { expect, test } from "vitest";
import { packageRoot } from "../../lib/installation.ts";
import { machine } from "../support/machine.ts";

function runAs(version: string, entry: string, ...args: string[]) {
  const home = machine();
  home.write({ "version.cjs": `Object.defineProperty(process.versions, "node", { value: "${version}" });` });
  return home.try(process.execPath, "--require", "./version.cjs", join(packageRoot(), "dist", entry), ...args);
}

test.each(["bin/trunks", "bin/git-remote-trunks+s3", "checkout.js", "checkout-post.js", "push.js", "mirror.js"])(
  "%s names the Node that it needs and the one that it found",
  async (entry) => {
    const { status, stderr } = await runAs("18.19.1", entry);
    expect(status).toBe(1);
    expect(stderr).toMatch(/^(trunks: |::error::)Node 20.19 or later is needed, but this is Node 18.19.1 \(.*\)\.\n$/);
  },
);

test("on an early Node 20, the message follows only a failure", async () => {
  expect(await runAs("20.9.0", "bin/trunks", "--version")).toMatchObject({ status: 0, stderr: "" });
  expect((await runAs("20.9.0", "bin/trunks", "nonsense")).stderr).toContain("but this is Node 20.9.0");
});
