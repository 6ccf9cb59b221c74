import { expect, test } from "vitest";
import { trunkMachine } from "../../../lib/trunk/machine.ts";

test("a repo in the trash is saved in a form that earlier releases read as live, with no primary", () => {
  const at = { number: 0, index: 0, time: 0 };
  const live = trunkMachine.apply(trunkMachine.initial, { type: "create", id: "id", objectFormat: "sha1" }, at);
  const trashed = trunkMachine.apply(live, { type: "promote", copy: "deleted:origin" }, at);
  expect(trashed).toMatchObject({ status: "trashed", primary: "origin" });
  expect(trunkMachine.save(trashed)).toMatchObject({ status: "live", primary: "deleted:origin" });
  expect(trunkMachine.load(trunkMachine.save(trashed))).toEqual(trashed);
});
