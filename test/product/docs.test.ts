import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { lexer, walkTokens } from "marked";
import { expect, test } from "vitest";
import { createProgram } from "../../cli/program.ts";
import { packageRoot } from "../../lib/installation.ts";
import { codeUnder } from "../support/docs.ts";
import { machine } from "../support/machine.ts";

const root = packageRoot();
const PAGES = ["README.md", "CONTRIBUTING.md", ...readdirSync(join(root, "docs")).map((name) => `docs/${name}`)].filter(
  (page) => page.endsWith(".md"),
);

function read(page: string) {
  const found = { links: [] as string[], anchors: [] as string[], code: [] as string[] };
  walkTokens(lexer(readFileSync(join(root, page), "utf8")), (token) => {
    if (token.type === "link" || token.type === "image") found.links.push(token.href);
    if (token.type === "heading") found.anchors.push(anchorOf(token.text));
    if (token.type === "codespan" || (token.type === "code" && token.lang === "sh")) found.code.push(token.text);
  });
  return found;
}

/** As GitHub makes it. */
function anchorOf(heading: string) {
  return heading
    .toLowerCase()
    .replace(/[^\p{L}\d _-]/gu, "")
    .replaceAll(" ", "-");
}

const pages = new Map(PAGES.map((page) => [page, read(page)]));

test("every link leads to a file, and every anchor to a heading", () => {
  const broken = [...pages].flatMap(([page, { links }]) =>
    links.flatMap((link) => {
      if (/^\w+:/.test(link)) return [];
      const [path, anchor] = link.split("#");
      const target = path ? join(dirname(page), path) : page;
      const isThere = anchor ? pages.get(target)?.anchors.includes(anchor) : existsSync(join(root, target));
      return isThere ? [] : `${page}: ${link}`;
    }),
  );
  expect(broken).toEqual([]);
});

test("every source file and folder that the pages name exists", () => {
  const paths = [...pages.values()].flatMap(({ code }) =>
    code.filter((text) => /^(lib|runner|server|helper|cli|scripts|test)\/[\w./-]+$/.test(text)),
  );
  expect(paths).toContain("lib/trunk/index.ts");
  expect(paths.filter((path) => !existsSync(join(root, path)))).toEqual([]);
});

test("the README links to every page", () => {
  expect(["README.md", ...read("README.md").links]).toEqual(expect.arrayContaining(PAGES));
});

test("every command that the pages show exists, with its flags", () => {
  const program = createProgram();
  const exists = (line: string) => {
    const words = line.split(/[\s[\]]+/);
    let command = program;
    while (command.commands.length > 0 && /^[a-z]+$/.test(words[0] ?? "")) {
      const word = words.shift();
      const next = command.commands.find((child) => child.name() === word);
      if (!next) return false;
      command = next;
    }
    const known = ["--help", ...command.options.flatMap(({ long, short }) => [long, short])];
    return words.every((word) => !word.startsWith("-") || known.includes(word));
  };
  const code = [...pages.values()].flatMap((page) => page.code).join("\n");
  const lines = [...code.matchAll(/(?<=^trunks |&& trunks )[^#&\n]+/gm)].map(([line]) => line);
  expect(lines).not.toEqual([]);
  expect(lines.filter((line) => !exists(line))).toEqual([]);
});

test("the README's first use runs as typed, from a path with spaces", async () => {
  const folder = machine().cd("my projects");
  const output = await folder.run("sh", "-ec", codeUnder("README.md", "## Use it")[0]);
  expect(output).toMatch(/^1 +success /m);
  expect(await folder.cd("copy").git("log", "--format=%s")).toBe("init");
});
