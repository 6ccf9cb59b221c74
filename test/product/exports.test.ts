import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { packageRoot } from "../../lib/installation.ts";
import { machine } from "../support/machine.ts";

const LIST = `
  import * as sdk from "@trunks/toolkit";
  import * as store from "@trunks/toolkit/store";
  const members = (type) => Object.getOwnPropertyNames(type.prototype).filter((name) => name !== "constructor").sort();
  const { repos, branches, tags, runs, pulls } = new sdk.Trunks();
  const resources = Object.entries({ repos, branches, tags, runs, pulls }).map(([name, one]) => [name, members(one.constructor)]);
  console.log(JSON.stringify({
    sdk: Object.keys(sdk),
    store: Object.keys(store),
    oneErrorClass: sdk.TrunksError === store.TrunksError,
    Trunk: members(sdk.Trunk),
    Trunks: members(sdk.Trunks),
    ...Object.fromEntries(resources),
  }));
`;

const words = (text: string) => text.split(" ");

// Each name is promised for good: add one with care, and never take one away.
test("the package exports these names and no others", async () => {
  const { stdout, stderr } = await machine().cd(packageRoot()).try("node", "--input-type=module", "--eval", LIST);
  expect(stderr).toBe("");
  expect(JSON.parse(stdout)).toEqual({
    sdk: words("Trunk Trunks TrunksError"),
    store: words(
      "TrunksError copy deleteAll exists glob listFolders listKeys move openStore readBytes readText scope transfer writeText",
    ),
    oneErrorClass: true,
    Trunk: words("branch close commit exists list log pull push read remove reset sha write"),
    Trunks: ["mount"],
    repos: words("create delete get list prune restore update"),
    branches: words("create delete get list protect switch unprotect"),
    tags: words("create delete get list"),
    pulls: words("close create diff edit get list ready reopen"),
    runs: words("dispatch get list logs wait"),
  });
});

test.each([
  ["dist", ["@aws-sdk/client-s3", "commander", "ssh2", "valibot"]],
  ["dist/dashboard", ["preact"]],
])("%s carries the licences of what is bundled in it", (folder, packages) => {
  const notices = readFileSync(join(packageRoot(), folder, "THIRD-PARTY-NOTICES"), "utf8");
  for (const name of packages) expect(notices).toMatch(new RegExp(`^${name} \\d`, "m"));
  expect(notices).toContain("Permission is hereby granted");
  expect(notices).not.toMatch(/^vitest \d/m);
});
