import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { lintWorkflow } from "../../../runner/workflow/lint.ts";
import { parseWorkflowFile } from "../../../runner/workflow/parse.ts";
import { sourceOf, WORK } from "./fixtures.ts";

const LIBRARY = `on: {workflow_call: {inputs: {n: {type: number, required: true}}, secrets: {key: {required: true}}}}\njobs: {a: {${WORK}}}`;
const source = sourceOf({
  ".github/workflows/library.yml": LIBRARY,
  ".github/workflows/plain.yml": `on: push\njobs: {a: {${WORK}}}`,
  ".github/workflows/loop.yml": "on: workflow_call\njobs:\n  a:\n    uses: ./.github/workflows/loop.yml",
});

async function lint(text: string | Uint8Array) {
  const problems = await lintWorkflow(source, "ci.yml", Buffer.from(text));
  return problems.map(({ line, column, severity, message }) => `${line}:${column} ${severity} ${message}`).join("\n");
}

const on = (text: string) => `on: ${text}\njobs: {a: {${WORK}}}`;
const job = (text: string) => `on: push\njobs:\n  a:\n    ${text}\n    runs-on: linux\n    steps: [run: x]`;
const step = (...lines: string[]) =>
  `on: push\njobs:\n  a:\n    runs-on: linux\n    steps:\n      - ${lines.join("\n        ")}`;
const call = (text: string) => `on: push\njobs:\n  a:\n    uses: ${text}`;

describe("an error has a line, a column and a cause", () => {
  test.each([
    ["", "1:1 error A workflow is a map"],
    ["on: push\njobs:\n\ta: 1", "3:1 error Tabs are not allowed"],
    ["on:\u00a0push\njobs: {}", "no-break space"],
    ["on: push\njobs:\n\u00a0\u00a0a: 1", "no-break space"],
    ["on: push\n---\njobs:", "2:1 error The file holds more than one"],
    ["on: *nowhere", "1:5 error The alias *nowhere has no anchor"],
    ["on: push\njobs: {}", "2:7 error The workflow has no jobs"],
    [`jobs: {a: {${WORK}}}`, "1:1 error Required property is missing: on"],
    [on("[psuh]"), '1:6 error There is no event named "psuh"'],
    [on("{push: {tags: a, tags-ignore: b}}"), "1:22 error tags and tags-ignore cannot be used together"],
    [on("{push: {paths: '+a'}}"), '1:20 error The pattern "+a"'],
    [on("{push: {paths: {a: b}}}"), "1:20 error A mapping was not expected"],
    [on("{schedule: [cron: '61 * * * *']}"), 'error The schedule "61 * * * *" is not valid'],
    [on("{schedule: [cron: '* * * * * *']}"), "it needs five fields"],
    [on("{schedule: [{cron: '0 0 * * *', timezone: Mars/Base}]}"), "Mars/Base"],
    [on("{workflow_call: {inputs: {a: {type: colour}}}}"), "1:41 error Unexpected value 'colour'"],
    [job("strategy: {matrix: {include: []}}"), "The matrix makes no jobs"],
    [step("run: x", "if: success('a')"), "error Too many parameters"],
    [job("need: b"), "4:5 error Unexpected value 'need'"],
    [job("runs-on: x"), "5:5 error 'runs-on' is already defined"],
    [job("needs: b"), '4:12 error The job "a" needs "b", but there is no such job'],
    [job("needs: a"), "3:3 error These jobs need each other: a → a"],
    [job("if: secrets.A"), "4:9 error Unrecognized named-value: 'secrets'"],
    [job("if: ${{ true"), "4:9 error The expression is not closed"],
    [job("<<: {name: x}"), "4:5 error Merge keys"],
    [job("name: {{ x }}"), "error A key must be text"],
    [job("strategy: {matrix: {a: []}}"), '4:24 error The matrix\'s "a" has no values'],
    [job("strategy: {matrix: {a: [1], exclude: [b: 1]}}"), 'exclude names "b"'],
    [step("run: |", "  echo", "  echo ${{ nope }}"), "8:16 error Unrecognized named-value: 'nope'"],
    [step("name: x"), "6:9 error There's not enough info"],
    [step("uses: actions/cache"), '6:15 error "actions/cache" is none of'],
    [step("uses: a/b/../c@v1"), "is none of"],
    [step("uses: a/b@--upload-pack=x"), "is none of"],
    [step("id: 1st", "run: x"), '6:13 error "1st" is not a valid id'],
    [`${step("{id: a, run: x}")}\n      - {id: A, run: x}`, '7:14 error Another step already has the id "A"'],
    [call("./scripts/a.yml"), '4:11 error "./scripts/a.yml" is neither'],
    [call("./.github/workflows/gone.yml"), "4:11 error The workflow .github/workflows/gone.yml does not exist"],
    [call("./.github/workflows/plain.yml"), "4:11 error .github/workflows/plain.yml cannot be called"],
    [call("./.github/workflows/loop.yml"), "4:11 error These workflows call each other"],
    [
      call("./.github/workflows/library.yml"),
      'requires the input "n".\n4:11 error .github/workflows/library.yml requires the secret "key"',
    ],
    [
      call("./.github/workflows/library.yml\n    with: {N: 1, m: 2}\n    secrets: inherit"),
      '5:18 error .github/workflows/library.yml has no input "m"',
    ],
  ])("case %#", async (text, expected) => expect(await lint(text)).toContain(expected));
});

describe("what GitHub has and we do not is named", () => {
  test.each([
    [on("[push, issue_comment]"), "1:12 warning The issue_comment event is not supported"],
    [on("{push: {branchs: [main]}}"), '1:13 warning "branchs" means nothing under on.push'],
    [job("permissions: {id-token: write}"), "4:19 warning The id-token permission"],
    [job("if: ${{ false }} || false"), "4:9 warning This condition is always true"],
    [job("name: x").replace("linux", "{group: big}"), "5:22 warning Runner groups are not supported"],
    [job("environment: production"), "4:5 error Environments are not supported"],
    [job("snapshot: image"), "4:5 error Custom runner images"],
    [job("cache-mode: read"), "4:5 error cache-mode is not supported"],
    [step("run: x", "background: true"), "7:9 error Background steps (background)"],
    [step("parallel: [run: x]"), "6:9 warning These steps run one after another"],
  ])("case %#", async (text, expected) => {
    const found = await lint(text);
    expect(found).toContain(expected);
    expect(found).not.toContain("\n");
  });
});

const SAMPLE = `name: Grüße
on:
  push: {branches: [main]}
  schedule: [cron: "5/15 * * * MON-FRI"]
env: &shared {A: 1}
jobs:
  b: {needs: A, uses: other/repo/.github/workflows/x.yml@v1}
  a:
    runs-on: [linux]
    env: *shared
    strategy: {matrix: {n: [1, 2]}}
    steps:
      - uses: actions/checkout@v4
      - if: always()
        run: |
          echo \${{ matrix.n }}
      - run: exit 0
`;

test("anchors, generated ids and the order of needs", async () => {
  expect(await lint(SAMPLE)).toBe("");
  const { jobs, env } = parseWorkflowFile("ci.yml", Buffer.from(SAMPLE));
  const steps = [{ id: "__actions_checkout" }, { id: "__run" }, { id: "__run_2" }];
  expect(jobs).toMatchObject([
    { id: "a", env, steps },
    { id: "b", needs: ["a"] },
  ]);
});

test("a BOM, CRLF and UTF-16 read the same", () => {
  const windows = `\uFEFF${SAMPLE.replaceAll("\n", "\r\n")}`;
  const variants = [
    Buffer.from(windows),
    Buffer.from(windows, "utf16le"),
    Buffer.from(windows, "utf16le").swap16(),
    Buffer.from(SAMPLE, "utf16le"),
  ];
  for (const bytes of variants) {
    expect(parseWorkflowFile("ci.yml", bytes)).toEqual(parseWorkflowFile("ci.yml", Buffer.from(SAMPLE)));
  }
});

describe("limits", () => {
  const laughs = Array.from({ length: 30 }, (_, n) => `a${n + 1}: &a${n + 1} [*a${n}, *a${n}, *a${n}]`).join("\n");
  test.each([
    ["file size", `${SAMPLE}#${"x".repeat(512 * 1024)}`, "larger than the limit of 512.0 KiB"],
    ["aliases", `a0: &a0 x\n${laughs}`, "passes the limit of 100000 values"],
    ["aliased text", `a0: &a0 ${"x".repeat(100_000)}\n${laughs}`, "4.0 MiB of text"],
    ["an alias within its anchor", "a: &a [*a]", "deeper than the limit of 50"],
    ["flow nesting", `a: ${"[".repeat(200_000)}`, "deeper than the limit of 50"],
    ["block nesting", "- ".repeat(200_000), "deeper than the limit of 50"],
    ["expression depth", job(`if: ${"(".repeat(60)}1${")".repeat(60)}`), "max expression depth 50"],
    ["expression length", job(`if: 1 == '${"x".repeat(21_000)}'`), "limit of 21000"],
    ["Latin-1", Buffer.from(SAMPLE, "latin1"), "1:1 error The file is neither UTF-8 nor UTF-16"],
  ])("%s", async (_, text, expected) => expect(await lint(text)).toContain(expected));
});

test("a damaged file gives problems with a place, and never another error", async () => {
  const junk = fc.oneof(
    fc.string({ maxLength: 3 }),
    fc.constantFrom("\n", ": ", "- ", "[", "{", "*shared", "${{", "? ", "!!binary ", "~"),
  );
  await fc.assert(
    fc.asyncProperty(fc.array(fc.tuple(fc.nat(SAMPLE.length), fc.nat(12), junk), { maxLength: 3 }), async (edits) => {
      const text = edits.reduce(
        (sofar, [at, cut, added]) => sofar.slice(0, at) + added + sofar.slice(at + cut),
        SAMPLE,
      );
      expect(await lint(text)).toMatch(/^$|^[1-9]\d*:[1-9]\d* (error|warning) (?!Cannot read properties)\S/);
    }),
    { numRuns: 400 },
  );
});
