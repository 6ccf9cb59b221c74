import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { job } from "../../server/dashboard/fixtures.ts";
import { backends, shared } from "../../support/backends.ts";
import { machine, until } from "../../support/machine.ts";

const BYTES = 500_000_000;
const s3 = shared(backends.s3);

function client(...calls: unknown[][]) {
  return { run: `node '${join(import.meta.dirname, "client.mjs")}' '${JSON.stringify(calls)}'` };
}

test("500 MB go through a runner to S3 and back, as a cache and as an artifact, without being held", async () => {
  const { url, env } = await s3();
  const repo = await machine({ ...env, TRUNKS_STORAGE_PRIMARY_URL: url() }).init("app", "trunks://primary/app");
  const save = job([
    { run: `head -c ${BYTES} /dev/urandom > big; sha1sum big > sum` },
    client(["saveCache", ["big"], "big"], ["uploadArtifact", "big", ["big", "sum"], ".", { compressionLevel: 0 }]),
  ]);
  const check = { run: "sha1sum --check sum && rm big" };
  // The client takes 5 s without a byte for a miss, and a disk that is busy with this much can stall for as long.
  const restoreCache = `${client(["restoreCache", ["big"], "big"]).run}; sha1sum --status --check sum && break`;
  const restore = job(
    [client(["download", "big", "."]), check, { run: `for _ in 1 2 3; do ${restoreCache}; done` }, check],
    {
      needs: "save",
    },
  );
  await repo.commit({ ".trunks/workflows/ci.yml": JSON.stringify({ on: "push", jobs: { save, restore } }) });
  await repo.git("push", "origin", "main");

  const runner = repo.start("trunks", ["runner"]);
  await until(() => runner.output.stderr.includes("job save started"));
  const { status } = await repo.try("trunks", "actions", "watch");
  expect(status, await repo.trunks("actions", "logs")).toBe(0);
  const peak = Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${runner.child.pid}/status`, "utf8"))?.[1]) * 1024;
  expect(peak).toBeLessThan(BYTES);

  await repo.trunks("actions", "artifacts", "--download");
  expect(await repo.cd("big").run("sha1sum", "--check", "sum")).toBe("big: OK");
});
