import fc from "fast-check";
import { expect } from "vitest";
import { editTree } from "../../../../lib/objects/edit-tree.ts";
import { changedFiles } from "../../../../lib/objects/files.ts";
import { MODE } from "../../../../lib/objects/tree.ts";
import { LocalObjects } from "../../../../lib/trunk/branch/local-objects.ts";
import { mergeTrees } from "../../../../lib/trunk/merge/merge-trees.ts";
import { openStorage } from "../../../../lib/trunk/open.ts";
import { TrunkRepo } from "../../../../lib/trunk/trunk.ts";
import { machine } from "../../../support/machine.ts";

/** `text` holds one byte in each character. */
export type File = { text: string; mode?: number };
export type Files = Record<string, File | string | undefined>;
export type Sides = Record<"base" | "ours" | "theirs", Files>;

const filesOf = (files: Files) =>
  Object.entries(files).flatMap(([path, file]) =>
    file === undefined
      ? []
      : [{ path, mode: MODE.file as number, ...(typeof file === "string" ? { text: file } : file) }],
  );

/** Our merge, with each file of the result as `git ls-tree` would show it, and as text. */
export async function merged(sides: Sides, keep?: "ours" | "theirs") {
  const objects = await LocalObjects.open(new TrunkRepo(await openStorage("memory://merge"), "app"));
  const write = async (files: Files) => {
    const edits = new Map();
    for (const { path, mode, text } of filesOf(files)) {
      edits.set(path, { mode, id: await objects.add({ type: "blob", body: Buffer.from(text, "latin1") }) });
    }
    return editTree(objects, undefined, edits);
  };
  const trees = { base: await write(sides.base), ours: await write(sides.ours), theirs: await write(sides.theirs) };
  const { tree, conflicts } = await mergeTrees(objects, { ...trees, keep });
  const [listing, texts] = [{}, {}];
  for (const { path, after } of await changedFiles(objects, undefined, tree)) {
    listing[path] = `${after?.mode.toString(8)} ${after?.id}`;
    texts[path] = (await objects.body(after?.id ?? "", "blob")).toString("latin1");
  }
  return { tree, conflicts, listing, texts };
}

/** Checks that Git finds the same conflicts, and gives the same files with `-X ours` and `-X theirs` wherever it gives any. */
export async function expectSameAsGit(sides: Sides) {
  const repo = await machine().init("repo");
  const stream = Object.entries(sides).flatMap(([name, files]) => [
    `commit refs/heads/${name}\ncommitter T <t@example.com> 1 +0000\ndata 0\n`,
    name === "base" ? "" : "from refs/heads/base\ndeleteall\n",
    ...filesOf(files).map(
      ({ path, mode, text }) => `M ${mode.toString(8)} inline ${path}\ndata ${text.length}\n${text}\n`,
    ),
  ]);
  const imported = await repo.start("git", ["fast-import", "--quiet"], Buffer.from(stream.join(""), "latin1")).ended;
  expect(imported).toMatchObject({ status: 0 });
  const mergeWithGit = async (...flags: string[]) => {
    const script =
      'git checkout -qf --detach ours; git merge --no-commit "$@" theirs >&2; git ls-files -s; git reset -q --hard';
    const rows = (await repo.run("sh", "-c", script, "sh", ...flags)).matchAll(/^(\d+ \w+) (\d)\t(.*)$/gm);
    const [listing, unmerged] = [{}, new Set<string>()];
    for (const [, entry, stage, path] of rows) {
      if (stage === "0") listing[path] = entry;
      else unmerged.add(path);
    }
    return { listing, unmerged: [...unmerged].sort() };
  };

  const { conflicts, tree } = await merged(sides);
  expect(conflicts).toEqual((await mergeWithGit()).unmerged);
  expect(tree === undefined).toBe(conflicts.length > 0);
  for (const keep of ["ours", "theirs"] as const) {
    const [{ listing }, git] = [await merged(sides, keep), await mergeWithGit(`-X${keep}`)];
    for (const path of git.unmerged) delete listing[path];
    expect(listing).toEqual(git.listing);
  }
  return conflicts;
}

const line = fc.oneof(
  { weight: 5, arbitrary: fc.nat(40).map((n) => `line ${n}\n`) },
  { weight: 4, arbitrary: fc.constantFrom("\n", "}\n", "}\r\n", "caf\xe9\n", "caf\xe8\n", "caf\xc3\xa9\n", "a\rb\n") },
);
const splice = fc.tuple(fc.nat(30), fc.nat(2), fc.array(line, { maxLength: 3 }));
const rarely = (odds: number) => fc.nat(odds - 1).map((n) => n === 1);
const change = fc.record({
  splices: fc.array(splice, { maxLength: 3 }),
  dropsLastNewline: rarely(6),
  isBinary: rarely(25),
  flipsMode: rarely(6),
});

/** The three versions of one file. Lines repeat often, so that there are many equally good diffs. */
const versions = fc
  .tuple(fc.array(line, { maxLength: 30, size: "max" }), fc.boolean(), rarely(15), change, change, change)
  .map(([lines, isCrlf, isNew, ...changes]) => {
    const [base, ours, theirs] = changes.map(({ splices, dropsLastNewline, isBinary, flipsMode }, side) => {
      const edited = [...lines];
      for (const [at, count, added] of side ? splices : []) edited.splice(at % (edited.length + 1), count, ...added);
      const text = (isBinary ? "\0" : "") + edited.join("").replaceAll("\n", isCrlf ? "\r\n" : "\n");
      return {
        text: dropsLastNewline ? text.replace(/\r?\n$/, "") : text,
        mode: flipsMode ? MODE.executable : MODE.file,
      };
    });
    return { base: isNew ? undefined : base, ours, theirs };
  });

/** Many files in one merge, as starting Git costs far more than merging. */
export async function compareRandomFiles(seed: number, count: number) {
  const files = fc.sample(versions, { seed, numRuns: count, unbiased: true });
  const side = (name: keyof Sides) => Object.fromEntries(files.map((file, at) => [`${at % 7}/${at}`, file[name]]));
  const conflicts = await expectSameAsGit({ base: side("base"), ours: side("ours"), theirs: side("theirs") });
  expect(conflicts.length).toBeGreaterThan(count / 10);
  expect(conflicts.length).toBeLessThan(count * 0.7);
}
