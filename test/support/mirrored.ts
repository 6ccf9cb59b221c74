import { cpSync, readdirSync, rmSync, statSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { expect } from "vitest";
import { machine, scratch } from "./machine.ts";
import { StoredTrunk } from "./trunk.ts";

/** A primary with one push in it, and then a mirror, both on local disk. */
export async function mirrored() {
  const [root, backup] = [join(scratch(), "root"), join(scratch(), "backup")];
  const home = machine();
  await home.trunks("storage", "add", "primary", "--backend", "local", "--path", root);
  const repo = await home.init("app", "trunks://primary/app");
  await repo.commit({ "a.txt": "1" });
  await repo.git("push", "--set-upstream", "origin", "main");
  await home.trunks("storage", "add", "backup", "--backend", "local", "--path", backup, "--mirror");
  const [primary, mirror] = [new StoredTrunk(root), new StoredTrunk(backup)];
  /** A machine that knows only the primary. */
  const teammate = () => machine({ TRUNKS_STORAGE_PRIMARY_URL: `local://${root}` });
  return { home, repo, root, backup, primary, mirror, teammate };
}

export function expectLevel(primary: StoredTrunk, mirror: StoredTrunk) {
  expect(mirror.entries()).toEqual(primary.entries());
  expect(mirror.keys("segments")).toEqual(primary.keys("segments"));
}

/** Backs a folder up, and gives the way to restore it. */
export function backUp(folder: string) {
  const copy = scratch();
  cpSync(folder, copy, { recursive: true });
  return () => {
    rmSync(folder, { recursive: true });
    cpSync(copy, folder, { recursive: true });
  };
}

/** Makes all that a storage on local disk holds older by its own clock. */
export function age(folder: string, days: number) {
  for (const name of readdirSync(folder, { recursive: true, encoding: "utf8" })) {
    const seconds = statSync(join(folder, name)).mtimeMs / 1000 - days * 86_400;
    utimesSync(join(folder, name), seconds, seconds);
  }
}

/** The variables that put the clock of every Node process off by so many days. */
export function clockOffBy(days: number) {
  const code = `const real = Date.now; Date.now = () => real() + ${days} * 86400000;`;
  return { NODE_OPTIONS: `--import=data:text/javascript,${encodeURIComponent(code)}` };
}
