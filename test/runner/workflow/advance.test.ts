import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { advance } from "../../../runner/workflow/advance.ts";
import { resolveJob } from "../../../runner/workflow/resolve.ts";
import { CI, factsOf, type Play, play, WORK } from "./fixtures.ts";

/** Each job is given in flow style, and does nothing unless it says otherwise. */
function jobs(definitions: Record<string, string>, top = "on: push") {
  const lines = Object.entries(definitions).map(
    ([id, text]) => `  ${id}: {${[text, /uses:|runs-on:/.test(text) ? "" : WORK].filter(Boolean)}}`,
  );
  return `${top}\njobs:\n${lines.join("\n")}`;
}

const resolve = ({ workflow, run, jobs }: Play, key: string, secrets = {}) =>
  resolveJob(workflow, run, jobs, key, secrets);
const matrix = (text: string, more = "") => `strategy: {matrix: ${text}${more && `, ${more}`}}`;
const LIBRARY = "uses: ./.github/workflows/library.yml";

describe("needs and if", () => {
  const chain = jobs({
    a: "",
    b: "needs: a",
    always: "needs: b, if: always()",
    after: "needs: always",
    alarm: "needs: always, if: failure()",
    result: "needs: [a, b], if: \"!cancelled() && needs.a.result == 'failure' && needs.b.result == 'skipped'\"",
  });

  test("a job waits for what it needs", async () => {
    const run = await play(chain);
    expect(run.open).toEqual(["a"]);
    expect(run.end("a").job("b").needs).toEqual(["a"]);
    expect(run.finish().results).toMatchObject({ after: "success", alarm: "skipped", result: "skipped" });
    expect(run.conclusion).toBe("success");
  });

  test.each(["failure", "timed_out"] as const)("a %s reaches every job downstream", async (conclusion) => {
    const run = (await play(chain)).finish({ a: conclusion });
    expect(run.results).toEqual({
      a: conclusion,
      b: "skipped",
      always: "success",
      after: "skipped",
      alarm: "success",
      result: "success",
    });
    expect(run.conclusion).toBe(conclusion);
  });

  test("a run whose jobs are all skipped is skipped, and says why", async () => {
    const run = await play(jobs({ a: "if: github.ref_name == 'dev'", b: "needs: a" }));
    expect(run.conclusion).toBe("skipped");
    expect(run.job("a").message).toBe("Its condition is false: github.ref_name == 'dev'");
  });

  test("cancelling spares the jobs whose if still holds", async () => {
    const run = await play(jobs({ a: "", tough: "if: always()", b: "needs: a", clean: "needs: b, if: cancelled()" }));
    expect(run.cancel().results).toEqual({ a: "cancelled", tough: undefined, b: "cancelled", clean: undefined });
    expect(run.finish().conclusion).toBe("cancelled");
  });

  test("continue-on-error lets the run and the jobs after it go on", async () => {
    const run = (await play(jobs({ a: "continue-on-error: true", b: "needs: a" }))).finish({ a: "failure" });
    expect([run.results.b, run.conclusion]).toEqual(["success", "success"]);
  });

  test("what is refused or cannot be evaluated fails its own job, if that would run", async () => {
    const run = await play(
      jobs({ a: "", live: "environment: live", idle: "if: false, environment: live", odd: "if: fromJSON('')" }),
    );
    expect(run.finish().results).toEqual({ a: "success", live: "failure", idle: "skipped", odd: "failure" });
    expect(run.job("live").message).toContain(`${CI}:4:10: Environments are not supported`);
    expect(run.job("odd").message).toContain("fromJSON was given an empty string");
  });
});

describe("matrices", () => {
  const expand = async (text: string) => (await play(jobs({ t: matrix(text) }))).jobs;

  test("the first key changes slowest, and exclude matches in part", async () => {
    const found = await expand(
      "{db: [{kind: pg, v: 15}, {kind: my, v: 8}], n: [1, 2], exclude: [{DB: {kind: MY}, n: '1'}]}",
    );
    expect(found.map(({ key, name }) => `${key} ${name}`)).toEqual([
      "t.1 t (pg, 15, 1)",
      "t.2 t (pg, 15, 2)",
      "t.3 t (my, 8, 2)",
    ]);
  });

  test("include extends what it does not contradict, and else adds", async () => {
    const include = "[{opt: 0}, {cc: gcc, opt: 2}, {cc: tcc}, {cc: tcc, lto: true}, {cc: icc}]";
    expect(
      (await expand(`{cc: [gcc, clang, icc], exclude: [cc: icc], include: ${include}}`)).map((job) => job.matrix),
    ).toEqual([{ cc: "gcc", opt: 2 }, { cc: "clang", opt: 0 }, { cc: "tcc" }, { cc: "tcc", lto: true }, { cc: "icc" }]);
    expect((await expand("{include: [a: 1, a: 2]}")).map(({ name }) => name)).toEqual(["t (1)", "t (2)"]);
  });

  test("256 jobs are the most", async () => {
    const sixteen = JSON.stringify([...Array(16).keys()]);
    expect(await expand(`{a: ${sixteen}, b: ${sixteen}}`)).toHaveLength(256);
    for (const more of ["include: [a: x]", [..."cdefghij"].map((key) => `${key}: ${sixteen}`)]) {
      expect(await expand(`{a: ${sixteen}, b: ${sixteen}, ${more}}`)).toMatchObject([
        { message: expect.stringContaining("limit of 256") },
      ]);
    }
  });

  test.each([
    ["'${{ fromJSON(needs.a.outputs.m) }}'", '{"n":[1],"include":[{"n":2}]}', { "t.1": undefined, "t.2": undefined }],
    ["{include: '${{ fromJSON(needs.a.outputs.m) }}'}", '[{"n":1}]', { "t.1": undefined }],
    ["{n: '${{ fromJSON(needs.a.outputs.m) }}'}", "[]", { t: "failure" }],
    ["'${{ needs.a.outputs.m }}'", "{}", { t: "failure" }],
  ])("from fromJSON: %s", async (text, m, expected) => {
    const run = await play(jobs({ a: "", t: `needs: a, ${matrix(text)}` }));
    expect(run.end("a", "success", { m }).results).toEqual({ a: "success", ...expected });
  });

  test("fail-fast stops the others, unless it is off or the failure is allowed", async () => {
    const start = (more: string, job = "") => play(jobs({ t: `${matrix("{n: [1, 2]}", more)}${job}` }));
    const fast = (await start("")).end("t.1", "failure");
    expect([fast.job("t.2").message, fast.conclusion]).toEqual(["t (1) failed, and fail-fast is on.", "failure"]);
    expect((await start("fail-fast: false")).end("t.1", "failure").open).toEqual(["t.2"]);
    expect((await start("", ", continue-on-error: '${{ matrix.n == 1 }}'")).end("t.1", "failure").open).toEqual([
      "t.2",
    ]);
  });

  test("outputs are merged, and a re-run queues only what is missing", async () => {
    const run = await play(jobs({ t: matrix("{n: [1, 2]}", "fail-fast: false"), z: "needs: t" }));
    run.end("t.1", "success", { one: "1", two: "" }).end("t.2", "failure");
    run.jobs = run.jobs.filter(({ conclusion }) => conclusion === "success");
    expect(run.advance().open).toEqual(["t.2"]);
    run.end("t.2", "success", { one: "", two: "2" });
    expect(resolve(run, "z").contexts.needs).toEqual({ t: { result: "success", outputs: { one: "1", two: "2" } } });
  });
});

test("a queued job has its labels, limits and permissions", async () => {
  const keys =
    "name: 'On ${{ matrix.os }}', runs-on: {group: Big, labels: '${{ matrix.os }}'}, timeout-minutes: 5, concurrency: 'Db-${{ strategy.job-index }}', steps: [run: x]";
  const definitions = { t: `${matrix("{os: [Arm]}", "max-parallel: 2")}, ${keys}`, own: "permissions: {issues: read}" };
  expect((await play(jobs(definitions, "on: push\npermissions: write-all"))).jobs).toMatchObject([
    {
      ...{ name: "On Arm", labels: ["big", "arm"], timeoutMinutes: 5, permissions: { contents: "write" } },
      maxParallel: { group: "t", limit: 2 },
      concurrency: [{ group: "db-0", cancelInProgress: false, holder: "t.1" }],
    },
    { timeoutMinutes: 360, permissions: { contents: "none" } },
  ]);
  expect((await play(jobs({ a: "" }))).job("a").permissions).toEqual({ contents: "read" });
});

test.each([
  [`concurrency: ${"x".repeat(1025)}`, "The group is longer than the limit"],
  [`runs-on: ${"x".repeat(1025)}, steps: [run: x]`, "The labels are longer than the limit"],
  ["runs-on: '${{ vars.unset }}', steps: [run: x]", "runs-on gives no label"],
  ["concurrency: {group: a, queue: max, cancel-in-progress: true}", "queue: max cannot go with cancel-in-progress"],
  [matrix(`{a: [1], exclude: [${"a: 2,".repeat(513)}]}`), "exclude is longer than the limit of 512"],
])("a job that cannot be queued fails with the cause: %#", async (keys, message) => {
  expect((await play(jobs({ a: keys }))).jobs).toMatchObject([
    { conclusion: "failure", message: expect.stringContaining(message) },
  ]);
});

test("a resolved job has env and defaults in layers", async () => {
  const top = "on: push\nenv: {A: top, B: '${{ secrets.key }}'}\ndefaults: {run: {shell: sh, working-directory: top}}";
  const run = await play(
    jobs({ a: "env: {A: '${{ vars.v }}'}, defaults: {run: {working-directory: '${{ env.A }}'}}" }, top),
    {},
    factsOf({ vars: { V: "own" } }),
  );
  const { contexts, settingsAt } = resolve(run, "a", { KEY: "k", GITHUB_TOKEN: "t" });
  expect({ contexts, ...settingsAt("/w") }).toMatchObject({
    env: { A: "own", B: "k" },
    defaults: { shell: "sh", workingDirectory: "own" },
    contexts: { github: { job: "a", token: "t" }, matrix: null, strategy: { "job-total": 1 } },
  });
});

describe("reusable workflows", () => {
  const signature = `on:
  workflow_call:
    inputs: {n: {type: number}, dry: {type: boolean}, who: {type: string, default: "\${{ github.actor }}"}}
    secrets: {key: }
    outputs: {made: {value: "\${{ jobs.last.outputs.made }}"}}`;
  const library = { "library.yml": jobs({ first: "", last: "needs: first" }, signature) };

  test("take inputs and give outputs", async () => {
    const run = await play(
      jobs(
        { a: "", c: `needs: a, name: Call, ${LIBRARY}, with: {n: '\${{ needs.a.outputs.n }}'}`, z: "needs: c" },
        "on: push\nenv: {A: 1}",
      ),
      library,
    );
    expect(run.end("a", "success", { n: "4" }).job("c/first")).toMatchObject({ name: "Call / first", needs: ["a"] });
    const { contexts, settingsAt, jobContext } = resolve(run, "c/first");
    expect([contexts.inputs, contexts.needs, settingsAt("/w").env]).toEqual([{ n: 4, dry: false, who: "dev" }, {}, {}]);
    expect(jobContext.workflow_file_path).toBe(".github/workflows/library.yml");
    run.end("c/first").end("c/last", "success", { made: "it" });
    expect(resolve(run, "z").contexts.needs).toEqual({ c: { result: "success", outputs: { made: "it" } } });
  });

  test.each([
    ["secrets: inherit", "secrets: inherit", { A: "a", KEY: "k" }],
    ["secrets: inherit", "secrets: {key: '${{ secrets.a }}'}", { key: "a" }],
    ["secrets: {key: '${{ secrets.a }}'}", "secrets: inherit", { key: "a" }],
    ["name: none", "secrets: inherit", {}],
  ])("nest, and get only the secrets passed on: %s, then %s", async (outer, inner, expected) => {
    const middle = jobs({ m: `${LIBRARY}, ${inner}` }, "on: {workflow_call: {secrets: {key: }}}");
    const run = await play(jobs({ c: `uses: $/.github/workflows/middle.yml, ${outer}` }), {
      ...library,
      "middle.yml": middle,
    });
    expect(resolve(run, "c/m/first", { A: "a", KEY: "k" }).contexts.secrets).toEqual(expected);
  });

  test("a matrix on the caller keeps to max-parallel and fail-fast", async () => {
    const run = await play(
      jobs({ c: `${LIBRARY}, with: {n: '\${{ matrix.n }}'}, ${matrix("{n: [1, 2, 3, 4]}", "max-parallel: 2")}` }),
      library,
    );
    expect(run.end("c.1/first").open).toEqual(["c.2/first", "c.1/last"]);
    expect(run.end("c.1/last").open).toEqual(["c.2/first", "c.3/first"]);
    expect(resolve(run, "c.3/first").contexts.inputs.n).toBe(3);
    expect(run.end("c.2/first", "failure").results).toMatchObject({
      "c.3/first": "cancelled",
      "c.3/last": "cancelled",
      "c.4": "cancelled",
    });
    expect(run.conclusion).toBe("failure");
  });

  test("a caller with if: always() runs to its end in a cancelled run", async () => {
    const run = await play(jobs({ c: LIBRARY, tough: `${LIBRARY}, if: always()` }), library);
    expect(run.cancel().finish().results).toEqual({
      "c/first": "cancelled",
      "c/last": "cancelled",
      "tough/first": "success",
      "tough/last": "success",
    });
  });

  test("share the caller's concurrency group, and cannot take the run's or raise permissions", async () => {
    const run = await play(jobs({ c: `${LIBRARY}, concurrency: live, permissions: {contents: write}` }), library);
    expect(run.job("c/first")).toMatchObject({
      concurrency: [{ group: "live", holder: "c" }],
      permissions: { contents: "write" },
    });
    const failure = async (top: string) =>
      (
        await play(jobs({ c: LIBRARY }, "on: push\nconcurrency: one"), {
          "library.yml": jobs({ a: "" }, `on: workflow_call\n${top}`),
        })
      ).jobs[0].message;
    expect(await failure("concurrency: ONE")).toContain("would wait for ever");
  });

  test("a called workflow that asks to write fails if its caller said read, and can only read if it said nothing", async () => {
    const library = { "library.yml": jobs({ a: "" }, "on: workflow_call\npermissions: write-all") };
    const refused = await play(jobs({ c: LIBRARY }, "on: push\npermissions: read-all"), library);
    expect(refused.jobs[0].message).toContain("its caller's permissions give contents: read");
    expect((await play(jobs({ c: LIBRARY }), library)).job("c/a").permissions).toEqual({ contents: "read" });
  });

  test("matrices of matrices stop at the limit of a run", async () => {
    const wide = matrix(`{n: ${JSON.stringify([...Array(200).keys()])}}`);
    const middle = jobs({ m: `${LIBRARY}, ${wide}` }, "on: workflow_call");
    const run = await play(jobs({ c: `uses: ./.github/workflows/middle.yml, ${wide}` }), {
      ...library,
      "middle.yml": middle,
    });
    expect(run.jobs.length).toBeLessThanOrEqual(2048);
    expect(run.jobs.some(({ message }) => message?.includes("limit of 2048"))).toBe(true);
    expect(run.finish().conclusion).toBe("failure");
  });
});

test("in any order of results, each job is named once, advancing twice adds nothing, and the run ends", async () => {
  const kinds = [
    "",
    LIBRARY,
    matrix("{n: [1, 2]}"),
    `${LIBRARY}, ${matrix("{n: [1, 2, 3]}", "max-parallel: 2")}`,
    "environment: x",
    matrix("{n: [1, 2], t: [1, 0]}").concat(", timeout-minutes: '${{ matrix.t }}'"),
  ];
  const job = fc.tuple(
    fc.constantFrom(...kinds),
    fc.constantFrom("success()", "always()", "failure()", "false", "'!cancelled()'"),
    fc.nat(),
  );
  const move = fc.tuple(
    fc.nat(),
    fc.constantFrom("success", "success", "success", "failure", "timed_out", "cancelled", "cancel"),
  );
  const library = {
    "library.yml": jobs({ a: matrix("{n: [1, 2]}"), b: "needs: a, if: always()" }, "on: workflow_call"),
  };
  await fc.assert(
    fc.asyncProperty(fc.array(job, { minLength: 1, maxLength: 5 }), fc.array(move), async (definitions, moves) => {
      const lines = definitions.map(([kind, condition, need], n) => [
        `j${n}`,
        [kind, `if: ${condition}`, n > 0 && `needs: j${need % n}`].filter(Boolean).join(),
      ]);
      const run = await play(jobs(Object.fromEntries(lines)), library);
      for (const [pick, conclusion] of moves) {
        expect(advance(run.workflow, run.run, run.jobs)).toMatchObject({ queue: [], settle: [], cancel: [] });
        if (run.conclusion) break;
        const key = run.open[pick % run.open.length];
        expect(resolve(run, key).key).toBe(key);
        if (conclusion === "cancel") run.cancel();
        else run.end(key, conclusion);
      }
      expect(run.finish().conclusion).toBeDefined();
      expect(Object.keys(run.results)).toHaveLength(run.jobs.length);
    }),
    { numRuns: 150 },
  );
});
