import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { type Browser, chromium } from "playwright-core";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { type Shell, scratch, until } from "../../support/machine.ts";
import { job, repoWith, uploadStep } from "./fixtures.ts";

const FLAGS = ["gpu", "quic", "background-networking", "component-update", "sync"].map((name) => `--disable-${name}`);
const MARKUP = "<img src=x onerror=alert(1)>";
const RUNS = "/repos/team%2Fapp";

let browser: Browser;

beforeAll(async () => {
  const executablePath = execFileSync("sh", ["-c", "command -v chromium"], { encoding: "utf8" }).trim();
  browser = await chromium.launch({ executablePath, args: [...FLAGS, "--no-first-run"] });
});
afterAll(() => browser.close());

/** Opens `trunks ui`. The test fails if the page throws, breaks its policy or asks anything of another server. */
async function open(shell: Shell, path: string) {
  const ui = shell.start("trunks", ["ui", "--port", "0"]);
  const { origin } = new URL(await until(() => ui.output.stdout));
  const page = await browser.newPage({ baseURL: origin, viewport: { width: 1280, height: 800 } });
  const faults: string[] = [];
  page.setDefaultTimeout(100_000);
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("dialog", (dialog) => faults.push(dialog.message()));
  // Chromium reports a handler even where it was only parsed, in a template. One that could run would have asked for x.
  const violation = /^(?!Executing inline event handler).*(Content Security|Trusted)/i;
  page.on("console", (message) => violation.test(message.text()) && faults.push(message.text()));
  page.on("request", (request) => {
    if (!request.url().startsWith(origin) || request.url().endsWith("/x")) faults.push(request.url());
  });
  onTestFinished(async () => {
    await page.close();
    expect(faults).toEqual([]);
  });
  await page.goto(path);
  const link = (name: string | RegExp) => page.getByRole("link", { name }).first();
  const button = (name: string | RegExp) => page.getByRole("button", { name });
  const lineWith = (hasText: string | RegExp) => page.locator(".log-line", { hasText });
  return { page, link, button, lineWith, ui };
}

test("a failed run shows its graph, annotations, summary, artifacts and log, and users' text stays text", async () => {
  const summary = `## Totals\n\n|a|b|\n|-|-|\n|1|**2**|\n\n${MARKUP}<script>alert(1)</script> [bad](javascript:alert(1)) [good](https://example.com)`;
  const check = [
    "echo '::group::Folded'; echo hidden needle; echo '::endgroup::'",
    `printf '\\033[31mred\\033[0m %s\\n' '${MARKUP}'`,
    `[ $N$GITHUB_RUN_ATTEMPT != 21 ] || { echo '::error file=a.ts,line=3::${MARKUP}'; exit 1; }`,
  ];
  const jobs = {
    build: job([
      { run: 'echo built > out.txt; echo "$TEXT" > "$GITHUB_STEP_SUMMARY"', env: { TEXT: summary } },
      uploadStep("out.txt", { skipArchive: true }),
    ]),
    test: job([{ name: "Check", run: check.join("\n"), env: { N: "${{ matrix.n }}" } }], {
      needs: "build",
      strategy: { "fail-fast": false, matrix: { n: [1, 2] } },
    }),
    deploy: job([{ run: "true" }], { needs: "test" }),
  };
  const { repo } = await repoWith({ ci: { jobs } }, MARKUP);
  await repo.git("push", "origin", "main:refs/heads/<b>x</b>");
  await repo.trunks("runner", "--once");

  const { page, link, button, lineWith } = await open(repo, "/");
  await link("team/app").click();
  await link("<b>x</b>").waitFor();
  await page.getByLabel("Status").selectOption("Success");
  await page.getByText("No run matches").waitFor();
  await page.goBack();
  await link(MARKUP).click();

  await page.getByLabel("deploy, which needs test").getByLabel("Skipped").waitFor();
  expect(await page.locator(".canvas > svg path").count()).toBe(2);
  expect(await page.getByLabel("test, which needs build").getByRole("link").count()).toBe(2);
  expect(await page.locator(".markdown td strong").innerText()).toBe("2");
  expect(await page.locator(".markdown a").allInnerTexts()).toEqual(["good"]);
  expect(await page.locator(".annotation pre").first().innerText()).toBe(MARKUP);
  expect(await page.locator("main :is(img, script)").count()).toBe(0);
  const [download] = await Promise.all([page.waitForEvent("download"), link("out.txt").click()]);
  expect([download.suggestedFilename(), readFileSync(await download.path(), "utf8")]).toEqual(["out.txt", "built\n"]);

  await link(/a\.ts:3/).click();
  const red = lineWith(`red ${MARKUP}`).getByText("red", { exact: true });
  const colour = () => red.evaluate((element) => getComputedStyle(element).color);
  const inLight = await colour();
  await page.emulateMedia({ colorScheme: "dark" });
  expect([inLight, await colour()]).toEqual(["rgb(205, 36, 49)", "rgb(248, 99, 92)"]);
  await button(/light and dark/).click();
  await until(async () => (await colour()) === inLight);
  expect(await page.locator("main img").count()).toBe(0);
  expect(await lineWith(/^\d+hidden needle/).count()).toBe(0);
  await button(/^Folded/).click();
  await lineWith(/^\d+hidden needle/).waitFor();
  const raw = await page.request.get((await link("Raw log").getAttribute("href")) ?? "");
  expect(await raw.text()).toMatch(/Z hidden needle\n/);

  await button("Re-run failed jobs").click();
  await page.getByLabel("deploy, which needs test").getByLabel("Waiting").waitFor();
  await repo.trunks("runner", "--once");
  await page.locator("h1").getByLabel("Success").waitFor();
  await page.getByLabel("Attempt").selectOption("Attempt 1");
  await page.locator("h1").getByLabel("Failure").waitFor();
});

test("a log of 100,000 lines keeps few in the page, and can be searched and linked to", async () => {
  const print =
    "seq -f 'line %g' 49999; echo ::group::Middle; echo a Needle; echo ::endgroup::; seq -f 'line %g' 50000 100000";
  const { repo } = await repoWith({ ci: { jobs: { big: job([{ name: "Print", run: `${print}; echo needle` }]) } } });
  await repo.git("push", "origin", "main");
  await repo.trunks("runner", "--once");
  const { page, button, lineWith } = await open(repo, `${RUNS}/runs/1/jobs/big`);
  const inSight = (text: string | RegExp) =>
    until(async () => {
      const box = await lineWith(text).last().boundingBox();
      return box && box.y > 200 && box.y < 780;
    });

  await button(/Print/).click();
  await inSight(/line 1$/);
  await page.keyboard.press("/");
  await page.keyboard.type("line 100000");
  await inSight("line 100000");
  expect(await page.locator(".log-line").count()).toBeLessThan(150);
  await page.getByLabel("Search the log").fill("a needle");
  await page.getByText("1/3").waitFor();
  await page.keyboard.press("Shift+Enter");
  await inSight(/^\d+a Needle/);
  expect(await page.locator("[aria-current] mark").innerText()).toBe("a Needle");

  await page.getByRole("region", { name: "Log" }).press("j");
  await page.locator(".log-line[aria-current]", { hasText: "line 50000" }).waitFor();
  await page.reload();
  await page.locator(".log-line[aria-current]", { hasText: "line 50000" }).waitFor();
  await inSight("line 50000");
  await page.getByRole("region", { name: "Log" }).press("End");
  await inSight("line 100000");
  expect(await page.locator(".log-line").count()).toBeLessThan(150);
});

test("by keyboard alone a run is started, waits in the queue, is followed live and is cancelled", async () => {
  const inputs = { word: { required: true }, loud: { type: "boolean" }, size: { type: "choice", options: ["s", "m"] } };
  const run =
    'echo "got ${{ inputs.word }} ${{ inputs.loud }} ${{ inputs.size }}"; until [ -e "$GATE" ]; do sleep 0.1; done; seq 300; sleep 600';
  const { repo } = await repoWith({
    release: { on: { workflow_dispatch: { inputs } }, jobs: { ship: job([{ run }], { "runs-on": "gpu" }) } },
  });
  await repo.git("push", "origin", "main");
  const { page, link, button, lineWith, ui } = await open(repo, RUNS);
  const tabTo = async (target: ReturnType<typeof link>, key: string) => {
    await target.waitFor();
    for (let tabs = 0; !(await target.evaluate((element) => element === document.activeElement)); tabs++) {
      expect(tabs).toBeLessThan(40);
      await page.keyboard.press("Tab");
    }
    await page.keyboard.press(key);
  };

  await tabTo(button("Run workflow"), "Enter");
  // The form keeps its fields while the server is slow to give those of another ref.
  await page.getByLabel("word").waitFor();
  await page.route("**/api/workflows?*ref=refs*", () => {});
  await page.getByRole("dialog").getByLabel("Branch or tag").fill("refs/heads/main");
  await tabTo(page.getByLabel("word"), "x");
  await tabTo(page.getByLabel("loud"), "Space");
  await tabTo(page.getByLabel("size"), "ArrowDown");
  await tabTo(button(/^Run$/), "Enter");
  await page.getByText("Waiting for a runner to read the workflow.").waitFor();
  await repo.trunks("runner", "--once");
  await tabTo(link("Runners"), "Enter");
  await page.getByText(/No runner that is online has the labels: gpu/).waitFor();

  const flags = ["--name", "big-one", "--labels", "gpu", "--pass-env", "GATE", "--once"];
  const runner = repo.with({ GATE: repo.path("gate") }).start("trunks", ["runner", ...flags]);
  await tabTo(link("team/app, run 1: ship"), "Enter");
  await lineWith(/^\d+got x true m/).waitFor();
  repo.write({ gate: "" });
  await lineWith(/^\d+300$/)
    .last()
    .waitFor();
  await until(() => page.locator(".log").evaluate((log) => log.scrollTop > 5000));
  await tabTo(button("Cancel run"), "Enter");
  await page.locator("h1").getByLabel("Cancelled").waitFor();
  expect((await runner.ended).status).toBe(0);

  ui.killGroup();
  await page.evaluate(() => document.dispatchEvent(new Event("visibilitychange")));
  await page.getByRole("alert").getByText("Is trunks ui still running?").first().waitFor();
});

test("a dashboard with a token asks for it, or takes it from its address", async () => {
  const token = "a-token-of-enough-length";
  const { repo } = await repoWith({});
  const { page } = await open(repo.with({ TRUNKS_UI_TOKEN: token }), "/");
  for (const [given, result] of [
    ["wrong", "not this dashboard's token"],
    [token, "No repos yet"],
  ]) {
    await page.getByLabel("Token").fill(given);
    await page.keyboard.press("Enter");
    await page.getByText(result).waitFor();
  }
  await page.context().clearCookies();
  await page.goto("/runners");
  await page.getByLabel("Token").waitFor();
  await page.evaluate((fragment) => void setTimeout(() => location.assign(fragment)), `#token=${token}`);
  await page.getByText("No runners").waitFor();
  expect(page.url()).not.toContain(token);
});

test("a try whose runner was lost shows its own steps by name", async () => {
  const script = 'test -e "$TRIED" || { touch "$TRIED"; echo first-$((1))-try; sleep 600; }';
  const steps = [{ name: "Compile", run: script, env: { TRIED: `${scratch()}/tried` } }];
  const { repo } = await repoWith({ ci: { jobs: { build: job(steps) } } });
  await repo.git("push", "origin", "main");
  const killed = repo.start("trunks", ["runner", "--lease", "5"]);
  const shown = async (command: string) => (await repo.try("trunks", "actions", command, "--id=1", "--json")).stdout;
  await until(async () => (await shown("logs")).includes("first-1-try") && (await shown("show")).includes("Compile"));
  killed.child.kill("SIGKILL");
  await killed.ended;
  await repo.trunks("runner", "--once");
  // A machine that stalls can cost the first runner its short lease before the step has begun.
  const logs = (await shown("logs")).split("\n");
  const lost = JSON.parse(logs.find((line) => line.includes("first-1-try")) ?? "").attempt;

  const { page, link, button, lineWith } = await open(repo, `${RUNS}/runs/1`);
  await link("build").click();
  await button("Complete job").waitFor();
  await page.getByLabel("Try", { exact: true }).selectOption(`${lost}`);
  await button("Compile").click();
  await lineWith("first-1-try").waitFor();
  expect(await button("Complete job").count()).toBe(0);
});
