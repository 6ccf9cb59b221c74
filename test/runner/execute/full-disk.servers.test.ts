import { execFileSync } from "node:child_process";
import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { diskProblem } from "../../../runner/execute/disk.ts";
import { scratch } from "../../support/machine.ts";
import { runJob } from "./harness.ts";

/** Mounting needs root. */
function smallDisk(options = "size=4m") {
  const folder = scratch();
  execFileSync("mount", ["-t", "tmpfs", "-o", options, "tmpfs", folder]);
  onTestFinished(() => void execFileSync("umount", ["--lazy", folder]));
  return folder;
}

test("a disk is full when it is nearly out of bytes or of inodes, and a job that cannot start there is handed back", async () => {
  const workFolder = smallDisk("size=4m,nr_inodes=200");
  expect(diskProblem(workFolder)).toBeUndefined();
  writeFileSync(join(workFolder, "big"), Buffer.alloc(3900 * 1024));
  expect(diskProblem(workFolder)).toContain("is full, with under");
  expect(() => writeFileSync(join(workFolder, "big"), Buffer.alloc(5000 * 1024))).toThrow("ENOSPC");
  const job = await runJob("steps: [run: 'true']", { settings: { workFolder } });
  expect(job.handBack).toEqual({ reason: expect.stringContaining("is full"), hasStarted: false });
  rmSync(join(workFolder, "big"));
  for (let count = 0; count < 185; count++) writeFileSync(join(workFolder, `${count}`), "");
  expect(diskProblem(workFolder)).toContain("out of inodes");
});

test("a job that fills the disk with its own files fails, and one whose disk stays full is handed back", async () => {
  const workFolder = smallDisk();
  const own = await runJob("steps: [run: cat /dev/zero > big]", { settings: { workFolder } });
  expect([own.conclusion, own.handBack, own.errors.at(-1)]).toEqual([
    "failure",
    undefined,
    expect.stringContaining("is full"),
  ]);
  const other = await runJob(`steps: [run: cat /dev/zero > ${workFolder}/big]`, { settings: { workFolder } });
  expect(other.handBack).toMatchObject({ hasStarted: true });
});
