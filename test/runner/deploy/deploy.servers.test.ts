import { execFileSync } from "node:child_process";
import { chmodSync, copyFileSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import Ajv from "ajv";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { parse, parseAllDocuments } from "yaml";
import { packageRoot } from "../../../lib/installation.ts";
import { job, repoWith } from "../../server/dashboard/fixtures.ts";
import { machine, type Shell, until } from "../../support/machine.ts";
import { IMAGE, startPodman } from "../../support/podman.ts";

const DEPLOY = join(packageRoot(), "runner", "deploy");
const SCHEMAS = join(packageRoot(), ".servers", "schemas");

const textOf = (name: string) => readFileSync(join(DEPLOY, name), "utf8");
const [deployment, scaledJob, planner, service] = ["deployment.yaml", "scaled-job.yaml"].flatMap((name) =>
  parseAllDocuments(textOf(name)).map((document) => document.toJS()),
);

const steps = [{ uses: "actions/checkout@v4" }, { run: 'git log --format=%s; echo "user $(id -u)"' }];

async function runOf(repo: Shell) {
  return (await repo.json("actions", "list")).data[0];
}

test("the manifests fit Kubernetes's schemas, and a misspelled field would not", async () => {
  const shell = machine({ PYTHONPATH: SCHEMAS });
  const validate = (...objects: object[]) => {
    shell.write({ "all.yaml": objects.map((object) => JSON.stringify(object)).join("\n---\n") });
    return shell.try(join(SCHEMAS, "bin", "kubernetes-validate"), "--strict", "all.yaml");
  };
  const madeJob = { apiVersion: "batch/v1", kind: "Job", metadata: { name: "a" }, spec: scaledJob.spec.jobTargetRef };
  const valid = await validate(deployment, planner, service, madeJob);
  expect([valid.status, valid.stdout.match(/ passed /g)?.length], valid.stdout + valid.stderr).toEqual([0, 4]);
  expect((await validate({ ...deployment, spec: { ...deployment.spec, replica: 1 } })).status).not.toBe(0);
});

test("the ScaledJob fits KEDA's schema, and a misspelled field would not", () => {
  const { spec } = parse(readFileSync(join(SCHEMAS, "keda.sh_scaledjobs.yaml"), "utf8"));
  const { name, schema } = spec.versions[0];
  // As with kubectl, a field that the schema does not know is refused.
  const closed = JSON.parse(JSON.stringify(schema.openAPIV3Schema), (_key, value) =>
    value?.type === "object" && value.properties ? { additionalProperties: false, ...value } : value,
  );
  const validate = new Ajv({ strict: false, validateFormats: false }).compile(closed);
  expect([scaledJob.apiVersion, scaledJob.kind]).toEqual([`${spec.group}/${name}`, spec.names.kind]);
  expect(validate(scaledJob), JSON.stringify(validate.errors)).toBe(true);
  expect(validate({ ...scaledJob, spec: { ...scaledJob.spec, maxReplicas: 1 } })).toBe(false);
});

test("systemd accepts the unit, whose command runs a job and drains on SIGTERM", async () => {
  const gated = { run: 'until [ -e "$GATE" ]; do sleep 0.1; done' };
  const { repo } = await repoWith({
    ci: { env: { GATE: "${{ github.event.head_commit.message }}" }, jobs: { a: job([gated]) } },
  });
  expect(await repo.try("systemd-analyze", "verify", join(DEPLOY, "trunks-runner.service"))).toEqual({
    status: 0,
    stdout: "",
    stderr: "",
  });
  await repo.commit({}, repo.path("gate"));
  await repo.git("push", "origin", "main");

  const [command, ...args] = /^ExecStart=(.*)$/m.exec(textOf("trunks-runner.service"))?.[1].split(" ") ?? [];
  const runner = repo.cd("/").start(command, args);
  await until(() => runner.output.stderr.includes("job a started"));
  runner.child.kill("SIGTERM");
  await until(() => runner.output.stderr.includes("Draining"));
  repo.write({ gate: "" });
  expect((await runner.ended).status).toBe(0);
  expect(await runOf(repo)).toMatchObject({ conclusion: "success" });
});

describe("in the Dockerfile's image", () => {
  let engine: ReturnType<typeof startPodman>;

  // No registry is asked for the base image: it is BusyBox with this machine's programs.
  beforeAll(() => {
    engine = startPodman();
    const base = join(dirname(engine.engine), "base");
    const add = (from: string, to: string) => {
      mkdirSync(dirname(join(base, "root", to)), { recursive: true });
      copyFileSync(from, join(base, "root", to));
    };
    const programs = ["bash", "env", "git", "tini", "zstd"].map((name) => [`/usr/bin/${name}`, name]);
    for (const [path, name] of [...programs, [process.execPath, "node"]]) {
      add(path, `/usr/bin/${name}`);
      for (const library of execFileSync("ldd", [path], { encoding: "utf8" }).match(/\/\S+/g) ?? []) {
        add(library, library);
      }
    }
    writeFileSync(join(base, "Dockerfile"), `FROM ${IMAGE}\nCOPY root /\nENV PATH=/usr/bin:/bin\n`);
    const build = ["build", "--layers=false", "--pull=never", "--network=none"];
    engine.podman(...build, "--tag=base", base);
    const file = join(DEPLOY, "Dockerfile");
    engine.podman(...build, "--build-arg=BASE=localhost/base", "--tag=runner", `--file=${file}`, packageRoot());
  });
  afterAll(() => engine.stop());

  /** Pushes the jobs to a storage that the image's user may write to, and starts pods' containers on it. */
  async function cluster(jobs: object) {
    const { url, repo } = await repoWith({ ci: { jobs } }, "the commit");
    await repo.git("push", "origin", "main");
    const folder = url.replace("local://", "");
    chmodSync(folder, 0o777);
    await repo.run("chmod", "-R", "a+rwX", folder);
    onTestFinished(() => void engine.podman("rm", "--all", "--force", "--time=0"));
    const host = repo.with(process.env);
    const start = ({ containers: [{ name, args }] }) => {
      const storage = [`--volume=${folder}:/storage`, "--env=TRUNKS_STORAGE_PRIMARY_URL=local:///storage"];
      const confined = ["--network=none", "--cap-drop=ALL", "--security-opt=no-new-privileges"];
      return host.start(engine.engine, ["run", "--rm", `--name=${name}`, ...storage, ...confined, "runner", ...args]);
    };
    const get = async (name: string, port: number | string, path: string) => {
      const { stdout } = await host.try(engine.engine, "exec", name, "wget", "-qO-", `http://127.0.0.1:${port}${path}`);
      return stdout ? JSON.parse(stdout) : undefined;
    };
    return { repo, start, get };
  }

  test("the Deployment's runner is healthy, runs a job as a user, and stops cleanly", async () => {
    const { repo, start, get } = await cluster({ a: job(steps) });
    const { spec } = deployment.spec.template;
    const [{ name, ports, livenessProbe }] = spec.containers;
    const pod = start(spec);
    await until(() => pod.output.stdout.includes("run_completed") || pod.child.exitCode !== null);
    expect(await repo.trunks("actions", "logs"), pod.output.stderr).toMatch(/the commit\n.*user 1000\n/);
    expect(await get(name, ports[0].containerPort, livenessProbe.httpGet.path)).toMatchObject({ status: "ok" });
    engine.podman("kill", "--signal=TERM", name);
    expect((await pod.ended).status).toBe(0);
  });

  test("the planner counts jobs as KEDA asks, each pod runs one, and the count goes to zero", async () => {
    const { repo, start, get } = await cluster({
      a: job(steps),
      b: job(steps),
      other: job(steps, { "runs-on": "gpu" }),
    });
    const { url, valueLocation } = scaledJob.spec.triggers[0].metadata;
    const { hostname, port, pathname, search } = new URL(url);
    expect(hostname).toBe(`${service.metadata.name}.${service.metadata.namespace}.svc`);
    expect(planner.spec.template.metadata.labels).toMatchObject(service.spec.selector);
    expect(service.spec.ports).toMatchObject([{ port: Number(port), targetPort: "http" }]);
    start(planner.spec.template.spec);
    const wanted = (count: number) =>
      until(async () => (await get("planner", port, pathname + search))?.[valueLocation] === count);

    for (const count of [2, 1, 0]) {
      await wanted(count);
      const { status, stdout } = await start(scaledJob.spec.jobTargetRef.template.spec).ended;
      expect([status, stdout.split("job_completed").length - 1]).toEqual([0, Math.min(count, 1)]);
    }
    const { jobs } = await repo.json("actions", "show");
    expect(jobs.map(({ conclusion }) => conclusion)).toEqual(["success", "success", null]);
  });
});
