import { expect, test } from "vitest";
import { resolveJob } from "../../../runner/workflow/resolve.ts";
import { factsOf, load, WORK } from "./fixtures.ts";

const REASON = "The runner cannot open LOCKED.";

/** The error that the job fails with, on a runner that can open OPEN but not LOCKED. */
async function failureOf(text: string, key = "job", called: Record<string, string> = {}) {
  const workflow = await load(`on: push\n${text}`, called);
  try {
    resolveJob(workflow, factsOf({ vars: { WHICH: "locked" } }), [], key, { OPEN: "{}" }, { LOCKED: REASON });
    return undefined;
  } catch (error) {
    return (error as Error).message;
  }
}

const echoing = (expression: string) => `jobs: {job: {runs-on: linux, steps: [run: "echo \${{ ${expression} }}"]}}`;

test.each([
  "secrets.LOCKED",
  "SECRETS.locked",
  "secrets['LOCKED']",
  "(secrets).LOCKED",
  "secrets[vars.WHICH]",
  "secrets[format('{0}ED', 'LOCK')]",
  "secrets.OPEN || !fromJSON(secrets.LOCKED).field",
  "toJSON(secrets)",
  "join(secrets.*)",
  "secrets[env.CHOSEN_BY_A_STEP]",
])("%s names the secret that cannot be opened", async (expression) => {
  expect(await failureOf(echoing(expression))).toMatch(/^\.github\/workflows\/ci\.yml:2:\d+: .*cannot open LOCKED\.$/);
});

test.each([
  "secrets.OPEN",
  "secrets.ABSENT",
  "secrets[github.ref_name]",
  "'secrets.LOCKED'",
  "github.event.secrets.LOCKED",
])("%s does not", async (expression) => expect(await failureOf(echoing(expression))).toBeUndefined());

const USE = "'${{ secrets.LOCKED }}'";

test.each([
  `env: {A: ${USE}}\njobs: {job: {${WORK}}}`,
  `jobs: {job: {env: {A: ${USE}}, ${WORK}}}`,
  `jobs: {job: {outputs: {a: ${USE}}, ${WORK}}}`,
  `jobs: {job: {container: {image: a, credentials: {username: a, password: ${USE}}}, ${WORK}}}`,
  `jobs: {job: {services: {db: {image: a, env: {A: ${USE}}}}, ${WORK}}}`,
  `jobs: {job: {runs-on: linux, steps: [{uses: a/b@v1, with: {a: ${USE}}}]}}`,
  `jobs: {job: {runs-on: linux, steps: [{run: a, env: {A: ${USE}}}]}}`,
])("it counts anywhere in the job: %s", async (text) => {
  expect(await failureOf(text)).toContain(REASON);
});

test("another job of the workflow runs", async () => {
  expect(await failureOf(`jobs: {job: {${WORK}}, other: {env: {A: ${USE}}, ${WORK}}}`)).toBeUndefined();
});

test.each([
  ["inherit", "LOCKED", true],
  ["inherit", "OPEN", false],
  [`{token: ${USE}}`, "TOKEN", true],
  ["{token: '${{ fromJSON(secrets.LOCKED).a }}'}", "other", false],
  ["{token: '${{ secrets.OPEN }}'}", "LOCKED", false],
])("with secrets: %s, a called job that names %s fails: %s", async (passed, name, fails) => {
  const called = `on: {workflow_call: {secrets: {token: {}, other: {}}}}\n${echoing(`secrets.${name}`)}`;
  const caller = `jobs: {call: {uses: ./.github/workflows/called.yml, secrets: ${passed}}}`;
  const failure = await failureOf(caller, "call/job", { "called.yml": called });
  expect(failure).toEqual(fails ? expect.stringContaining(REASON) : undefined);
});
