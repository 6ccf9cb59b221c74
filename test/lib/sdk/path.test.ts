import fc from "fast-check";
import { expect, test } from "vitest";
import { TrunksError } from "../../../lib/errors.ts";
import { objectId } from "../../../lib/objects/object.ts";
import { packObjects } from "../../../lib/objects/pack-writer.ts";
import { formatTree, MODE } from "../../../lib/objects/tree.ts";
import { checkSpecialFile } from "../../../lib/trunk/branch/fsck.ts";
import { parseInnerPath } from "../../../lib/trunk/branch/path.ts";
import { hasGit } from "../../support/git-version.ts";
import { machine } from "../../support/machine.ts";

async function isRefused(path: string, content = "", mode: number = MODE.file) {
  try {
    const body = Buffer.from(content);
    await checkSpecialFile({
      names: parseInnerPath(path),
      mode,
      size: async () => body.length,
      read: async () => body,
    });
    return false;
  } catch (error) {
    if (!(error instanceof TrunksError) || error.code !== "invalid") throw error;
    return true;
  }
}

test.each([
  "../x",
  "a/../../x",
  "a\\..\\x",
  "/etc/passwd",
  "",
  ".",
  ".git/config",
  "a/.GIT/x",
  "a\0b",
  "\ud800",
  "x".repeat(256),
  ".g\udce2\udc80\udc8cit",
])("%j is refused", async (path) => expect(await isRefused(path)).toBe(true));

const modules = (lines: string): [string, string] => [".gitmodules", `[submodule "lib"]\n${lines}\n`];

test("names and special files are refused exactly where git fsck --strict objects", async () => {
  const names = [
    ...[
      ".git",
      ".Git",
      "git~1",
      "GIT~1",
      ".git ",
      ".git. .",
      ".git:x",
      ".git::$INDEX_ALLOCATION",
      "a\\.git",
      ".git\\x",
    ],
    ...[
      ".g\u200cit",
      "\ufeff.GIT\u206f",
      ".github",
      ".gitx",
      "git~2",
      "git~10",
      ".git.x",
      " .git",
      "git",
      "a:b",
      "...",
    ],
  ];
  const links = [".gitmodules", ".GITMODULES ", "gitmod~1", "gi7eba~9", "gi7~1234", ".gitmodul\u200des", "gitmod~5"];
  const cases: [string, string, number?][] = [
    ...names.map((name): [string, string] => [name, ""]),
    ...links.map((name): [string, string, number] => [name, "x", MODE.symlink]),
    ...["url = https://example.com/a.git", "url = ../sibling", "url = git@host:a.git", "update = rebase"].map(modules),
    ...["url = -u./x", 'url = "-x"', "URL=\\\n-x", "path = -x", "update = !rm", "url = ./a%0ab", "url = ../:x"].map(
      modules,
    ),
    ...["url = https:///x", "url = https://u@/x", "url = http::x", "# url = -x", "url = a ; -x"].map(modules),
    [".gitmodules", '[submodule "../x"]\npath = x\n'],
    [".gitmodules", '[submodule "a"] url = -x\n'],
    [".gitattributes", `${"a".repeat(2047)}\n`],
  ];
  // Only later fixes of earlier Gits check this.
  const longLine = `${"a".repeat(2048)}\n`;
  if (hasGit("2.39.1")) cases.push([".gitattributes", longLine]);
  expect(await isRefused(".gitattributes", longLine)).toBe(true);
  const repo = await machine().init("repo");
  for (const [name, content, mode = MODE.file] of cases) {
    const blob = { type: "blob", body: Buffer.from(content) } as const;
    const tree = { type: "tree", body: formatTree([{ name, mode, id: objectId("sha1", blob) }]) } as const;
    const { status } = await repo.start(
      "git",
      ["index-pack", "--stdin", "--strict"],
      packObjects("sha1", [tree, blob]).pack,
    ).ended;
    expect({ name, content, refused: await isRefused(name, content, mode) }).toEqual({
      name,
      content,
      refused: status !== 0,
    });
  }
});

test("any path or content is taken or refused by name, and what is taken stays inside", async () => {
  const pieces = fc.constantFrom(
    ".",
    "..",
    "/",
    "\\",
    ".git",
    " ",
    "a",
    '"',
    "\n",
    "[submodule ",
    "]",
    "url=",
    "\udc80",
  );
  const text = fc.array(pieces).map((parts) => parts.join(""));
  await fc.assert(
    fc.asyncProperty(text, text, async (path, content) => {
      await isRefused(".gitmodules", content);
      if (await isRefused(path)) return;
      for (const name of parseInnerPath(path)) expect(["", ".", "..", ".git"]).not.toContain(name);
    }),
  );
});
