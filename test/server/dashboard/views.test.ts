import fc from "fast-check";
import { expect, test } from "vitest";
import { BOX_WIDTH, layOut } from "../../../server/dashboard/browser/graph-layout.ts";
import { colorsOf, spansOf, withoutControls } from "../../../server/dashboard/browser/log/ansi.ts";
import { ParsedJobLog } from "../../../server/dashboard/browser/log/job-log.ts";
import { routeOf, runPath } from "../../../server/dashboard/browser/routes.ts";

test.each([
  ["\x1b[1;31ma\x1b[22mb\x1b[mc", [{ bold: true, color: "var(--ansi-1)" }, { color: "var(--ansi-1)" }, {}]],
  ["\x1b[92;104ma\x1b[39;49mb", [{ color: "var(--ansi-10)", background: "var(--ansi-12)" }, {}]],
  ["\x1b[38;5;208ma\x1b[38;5;244mb", [{ color: "rgb(255 135 0)" }, { color: "rgb(128 128 128)" }]],
  ["\x1b[48;2;1;2;3;4ma\x1b[0;38:2::4:5:6mb", [{ background: "rgb(1 2 3)", underline: true }, { color: "rgb(4 5 6)" }]],
  ["\x1b[38;2;999;0;0ma\x1b[2K\x1b]8;;https://example.com\x07b", [{}, {}]],
])("the colours of %j", (line, styles) => {
  expect(spansOf(line)).toEqual(styles.map((style, index) => ({ ...style, text: "abc"[index] })));
});

test.each([
  ["31", { color: "var(--ansi-1)" }],
  ["44;97", { color: "var(--paper)", background: "var(--ansi-4)" }],
  ["7;32", { color: "var(--paper)", background: "var(--ansi-2)" }],
  ["7", { color: "var(--paper)", background: "var(--text)" }],
  ["7;27", {}],
  ["48;5;226", { color: "black", background: "rgb(255 255 0)" }],
  ["48;5;17;37", { color: "white", background: "rgb(0 0 95)" }],
  ["48;5;17;38;5;226", { color: "rgb(255 255 0)", background: "rgb(0 0 95)" }],
])("text in the colours %s can be read in either theme", (codes, colors) => {
  expect(colorsOf(spansOf(`\x1b[${codes}ma`)[0])).toEqual(colors);
});

test("any line gives text without controls, and colours of a known form", () => {
  const unit = fc.constantFrom(
    "\x1b",
    "\x1b[",
    "\x1b]",
    "38;",
    "2;",
    "5;",
    ":",
    "9",
    "m",
    "\x07",
    "\x9b",
    "a",
    "?",
    " ",
  );
  fc.assert(
    fc.property(fc.string({ unit, size: "medium" }), (line) => {
      const spans = spansOf(line);
      expect(spans.map(({ text }) => text).join("")).toBe(withoutControls(line));
      expect(withoutControls(line)).not.toMatch(/\p{Cc}/u);
      for (const { color = "" } of spans) expect(color).toMatch(/^(|var\(--ansi-\d+\)|rgb\(\d+ \d+ \d+\))$/);
    }),
  );
});

test("groups fold once they end, unless they hold an error, and a search looks inside them", () => {
  const log = new ParsedJobLog();
  const add = (...texts: string[]) => log.append(texts.map((text) => ({ step: 1, time: 0, text })));
  const shown = () => log.step(1).shown.map(({ number, plain }) => `${number} ${plain}`);
  add("##[group]one", "a.\x1b[31mB");
  expect(shown()).toEqual(["1 one", "2 a.B"]);
  add("##[endgroup]", "10%\r100%\r", "##[group]two", "##[error]axb", "##[endgroup]");
  expect(shown()).toEqual(["1 one", "3 100%", "4 two", "5 axb"]);
  expect(log.search("A.b")).toMatchObject([{ number: 2 }]);
  expect(log.firstError?.number).toBe(5);
});

test("in any graph a job is right of those that it needs, and no box is under another or under a line", () => {
  const jobs = fc.array(fc.record({ needs: fc.uniqueArray(fc.nat(9), { maxLength: 3 }), size: fc.nat(9) }));
  fc.assert(
    fc.property(jobs, (given) => {
      const outline = given.map(({ needs }, at) => ({
        id: `j${at}`,
        name: "",
        needs: needs.filter((other) => other < at).map((other) => `j${other}`),
      }));
      const made = given.flatMap(({ size }, at) => Array.from({ length: size }, (_, n) => ({ id: `j${at}.${n}` })));
      const { boxes, edges } = layOut(outline, made);
      const named = (id: string) => boxes.find((box) => box.id === id);
      for (const box of boxes) {
        for (const id of box.needs) expect(named(id).x + BOX_WIDTH).toBeLessThan(box.x);
        expect(boxes.filter(({ x, y }) => x === box.x && y >= box.y && y < box.y + box.height)).toEqual([box]);
        for (const { path } of edges) {
          const [start, y, end] = path.match(/-?\d+/g).map(Number);
          expect(start < box.x && box.x < end && box.y <= y && y <= box.y + box.height).toBe(false);
        }
      }
    }),
  );
});

test("a job's address leads back to it", () => {
  const place = { repo: "team/app", id: "12", attempt: 2 };
  const address = new URL(runPath(place, "deploy/test.2"), "http://localhost");
  expect(routeOf(address)).toEqual({ page: "run", place, job: "deploy/test.2" });
});
