import fc from "fast-check";
import { expect, test } from "vitest";
import { MODE } from "../../../../lib/objects/tree.ts";
import { diffLines } from "../../../../lib/trunk/merge/line-diff.ts";
import { hasGit } from "../../../support/git-version.ts";
import { compareRandomFiles, expectSameAsGit, merged } from "./against-git.ts";

// Before 2.34, `git merge` used another diff, which aligns repeated lines differently.
test.runIf(hasGit("2.34"))("random files merge as in Git", () => compareRandomFiles(1, 200));

/** Ten lines that no other name has, with some of them changed. */
const text = (name: string, ...changed: number[]) =>
  Array.from({ length: 10 }, (_, at) => `${name} ${changed.includes(at) ? "changed" : "line"} ${at}\n`).join("");

test("renames, removals and long runs of one line merge as in Git", async () => {
  const zeros = (middle: string) => `${"0\n".repeat(100)}${middle}${"0\n".repeat(100)}`;
  const conflicts = await expectSameAsGit({
    base: { a: text("a"), b: text("b"), c: text("c"), d: text("d"), e: text("e"), f: text("f"), z: zeros("0\n") },
    ours: {
      a2: text("a"),
      b: text("b", 1),
      c2: text("c", 1),
      d: text("d", 1),
      f2: text("f"),
      z: `x\n${zeros("0\n")}y\n`,
    },
    theirs: { a: text("a", 8), "new/b": text("b", 8), c2: text("c", 8), z: zeros("1\n") },
  });
  expect(conflicts).toEqual(["d", "f2"]);
});

const link = { text: "target", mode: MODE.symlink };

test.each([
  ["a change and a removal", { a: "1" }, { a: "2" }, {}, ["a"]],
  ["a removal and a change", { a: "1" }, {}, { a: "2" }, ["a"]],
  ["a rename and a removal", { a: "1" }, { b: "1" }, {}, ["b"]],
  ["a removal and a rename", { a: "1" }, {}, { b: "1" }, ["b"]],
  ["two new names", { a: "1" }, { b: "1" }, { c: "1" }, ["b"]],
  ["a file and a link", { a: "1" }, { a: "2" }, { a: link }, ["a"]],
  ["a file and a folder", {}, { a: "1" }, { "a/b/c": "2" }, ["a"]],
  ["a folder and a file", { a: "0" }, { "a/b": "1", "a/c": "1" }, { a: "2" }, ["a"]],
])("keep decides between %s", async (_, base, ours, theirs, paths) => {
  const sides = { base, ours, theirs };
  expect(await merged(sides)).toMatchObject({ tree: undefined, conflicts: paths });
  for (const keep of ["ours", "theirs"] as const) {
    expect((await merged(sides, keep)).listing).toEqual(
      (await merged({ base: {}, ours: sides[keep], theirs: {} })).listing,
    );
  }
});

test("a file may take the place of a folder that the other side left alone", async () => {
  const { texts } = await merged({ base: { "a/b": "1" }, ours: { a: "2" }, theirs: { "a/b": "1", c: "3" } });
  expect(texts).toEqual({ a: "2", c: "3" });
});

test("a diff turns the old text into the new one, however often lines repeat", () => {
  const lines = fc.array(fc.nat(2), { maxLength: 400, size: "max" });
  const property = fc.property(lines, lines, (before, after) => {
    const patched = [...before];
    for (const { start, end, newStart, newEnd } of diffLines(
      Int32Array.from(before),
      Int32Array.from(after),
    ).reverse()) {
      patched.splice(start, end - start, ...after.slice(newStart, newEnd));
    }
    expect(patched).toEqual(after);
  });
  fc.assert(property);
});
