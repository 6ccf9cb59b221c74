import { randomBytes } from "node:crypto";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { SegmentCache } from "../../../lib/objects/cache.ts";
import { formatEntry } from "../../../lib/objects/pack-entry.ts";
import { LARGE_BLOB_BYTES } from "../../../lib/objects/segment.ts";
import { openStore } from "../../../lib/store/open.ts";
import type { Store } from "../../../lib/store/store.ts";
import { Storage } from "../../../lib/trunk/storage.ts";
import { KEPT_CHECKOUTS_BYTES } from "../../../runner/services/kept-checkout.ts";
import { startJobService } from "../../../runner/services/service.ts";
import { HostedJob, seeded } from "../../actions/harness.ts";
import { machine, type Shell, scratch } from "../../support/machine.ts";

const noise = (bytes: number) => randomBytes(bytes / 2).toString("hex");

/** A job service that keeps checkouts, on a store that counts the bytes read of segments and can fail such reads. */
async function runnerOn(url: string) {
  const store = await openStore(url);
  const reads = { bytes: 0, failsLongReads: false, hasFailed: false };
  const read: Store["read"] = async (key, options) => {
    const { start = 0, end = 0 } = options?.range ?? {};
    if (key.includes("/segments/")) reads.bytes += end - start;
    // The outage lasts until the journal is read again, as it is when Git takes over.
    else if (reads.hasFailed) reads.failsLongReads = false;
    if (!reads.failsLongReads || end - start < 150_000) return store.read(key, options);
    reads.hasFailed = true;
    throw new Error("the storage is out");
  };
  const folder = scratch();
  const storage = new Storage({ root: { ...store, read }, cached: false });
  const service = await startJobService(storage, { checkouts: new SegmentCache(folder, KEPT_CHECKOUTS_BYTES) });
  onTestFinished(() => service.close());
  const admit = (repo: string) =>
    service.admit({ repo, run: "1", attempt: 1, job: "build", ref: "refs/heads/main", writable: true });
  return {
    reads,
    keptFiles: () => readdirSync(folder).flatMap((name) => (name === "tally" ? [] : join(folder, name))),
    async checkOut(commit: string, inputs: Record<string, string> = {}) {
      reads.bytes = 0;
      const event = { GITHUB_REF: "refs/heads/main", GITHUB_SHA: commit };
      const job = new HostedJob({ ...admit("app").env, ...event, PATH: machine().env.PATH });
      const { status, log } = await job.try("checkout", inputs);
      expect(status, log).toBe(0);
      return { log, shell: job.shell };
    },
    async statusOf(repo: string, commit: string) {
      const { port, token } = admit(repo);
      const headers = { authorization: `Bearer ${token}` };
      const reply = await fetch(`http://127.0.0.1:${port}/checkout/${commit}`, { headers });
      await reply.arrayBuffer();
      return reply.status;
    },
  };
}

async function expectOnlyCommit(shell: Shell, source: Shell, commit: string) {
  const held = await shell.git("cat-file", "--batch-all-objects", "--batch-check=%(objectname)");
  const wanted = await source.git("rev-list", "--objects", "--no-object-names", "--max-count=1", commit);
  expect(held.split("\n").sort()).toEqual(wanted.split("\n").sort());
  expect([await shell.git("rev-list", "HEAD"), await shell.git("status", "--porcelain")]).toEqual([commit, ""]);
  await shell.git("fsck", "--strict");
}

test("the next checkout reads only what changed, and leaves what a fetch of that one commit would", async () => {
  const { laptop, storage } = await seeded();
  const before = await laptop.commit({ "lib/big": noise(1_000_000), "lib/deep/file": "one", gone: "old" });
  await laptop.git("push", "--quiet");
  const runner = await runnerOn(storage);
  await expectOnlyCommit((await runner.checkOut(before)).shell, laptop, before);
  expect(runner.reads.bytes).toBeGreaterThan(500_000);

  await laptop.git("rm", "--quiet", "gone");
  await laptop.git("update-index", "--add", "--cacheinfo", `160000,${"1".repeat(40)},module`);
  laptop.cd("module");
  const commit = await laptop.commit({ "lib/deep/file": "two" });
  await laptop.git("push", "--quiet");
  const { shell, log } = await runner.checkOut(commit);
  expect(runner.reads.bytes).toBeLessThan(10_000);
  expect(log).toContain(`Received ${commit} from the runner.`);
  await expectOnlyCommit(shell, laptop, commit);
  expect(runner.keptFiles()).toHaveLength(1);

  const fetched = await runner.checkOut(commit, { "fetch-tags": "true" });
  expect(fetched.log).not.toContain("from the runner");
  for (const file of ["shallow", "FETCH_HEAD", "HEAD", "config", "refs/remotes/origin/main"]) {
    const [ours, gits] = [shell, fetched.shell].map((each) => readFileSync(each.path(`.git/${file}`), "utf8"));
    expect(ours, file).toBe(gits);
  }
  await shell.git("fetch", "--quiet", "--unshallow");
  expect(await shell.git("rev-list", "--count", "HEAD")).toBe("3");

  const named = await runner.checkOut(commit, { ref: before });
  expect(named.log).toContain(`Received ${before} from the runner.`);
  await expectOnlyCommit(named.shell, laptop, before);
});

test("what is kept may be forged, padded or cut short, and the job still gets its commit", async () => {
  const { laptop, storage, first } = await seeded();
  const runner = await runnerOn(storage);
  await runner.checkOut(first);
  const [file = ""] = runner.keptFiles();
  const blob = await laptop.git("rev-parse", "HEAD:README.md");
  const entryOf = (text: string) => formatEntry({ type: "blob", body: Buffer.from(text) });
  const keptAs = (entry: Buffer) => {
    const table = Buffer.from(JSON.stringify([[blob, entry.length]]));
    return Buffer.concat([entry, table, Buffer.from([0, 0, 0, table.length])]);
  };
  const padded = Buffer.concat([entryOf("one\n"), entryOf("extra\n")]);
  for (const content of [keptAs(entryOf("forged\n")), keptAs(padded), readFileSync(file).subarray(0, 99), "x"]) {
    writeFileSync(file, content);
    const { shell, log } = await runner.checkOut(first);
    expect(log).toContain("from the runner");
    await expectOnlyCommit(shell, laptop, first);
  }
});

test("a kept commit is served neither to another repo nor after a purge, and the next checkout erases it", async () => {
  const { laptop, storage, first } = await seeded();
  await laptop.git("push", "--quiet", "trunks://primary/other", "main");
  const leak = await laptop.commit({ secret: "hunter2" });
  const secret = await laptop.git("rev-parse", "HEAD:secret");
  await laptop.git("push", "--quiet");
  const runner = await runnerOn(storage);
  const isKept = () => runner.keptFiles().some((file) => readFileSync(file).includes(secret));
  expect([await runner.statusOf("app", leak), isKept()]).toEqual([200, true]);
  expect(await runner.statusOf("other", leak)).toBe(404);
  expect([await runner.statusOf("app", secret), await runner.statusOf("app", "main")]).toEqual([400, 400]);

  await laptop.git("push", "--quiet", "origin", `+${first}:refs/heads/main`);
  await laptop.run("trunks", "check", "--clean", "--retention-days", "0", "--grace", "0");
  expect(await runner.statusOf("app", leak)).toBe(404);
  expect([await runner.statusOf("app", first), isKept()]).toEqual([200, false]);
});

test("a large file is sent but not kept, and Git fetches if the runner's pack breaks off", async () => {
  const { laptop, storage } = await seeded();
  const commit = await laptop.commit({ large: "x".repeat(LARGE_BLOB_BYTES) + noise(400_000), small: noise(140_000) });
  await laptop.git("push", "--quiet");
  const runner = await runnerOn(storage);
  const whole = await runner.checkOut(commit);
  expect(whole.log).toContain("from the runner");
  await expectOnlyCommit(whole.shell, laptop, commit);
  expect(readFileSync(runner.keptFiles()[0] ?? "").includes(await laptop.git("rev-parse", "HEAD:large"))).toBe(false);

  // The only long read is that of the chunks, which are sent last.
  runner.reads.failsLongReads = true;
  const broken = await runner.checkOut(commit);
  expect(broken.log).toContain("The runner could not send the commit, so Git will fetch it");
  await expectOnlyCommit(broken.shell, laptop, commit);
  expect(readdirSync(broken.shell.path(".git/objects/pack")).filter((name) => name.startsWith("tmp"))).toEqual([]);
  expect(runner.keptFiles()).toHaveLength(1);
});

test("a runner keeps the checkout in its work folder, of a SHA-256 repo too", async () => {
  const home = machine({ TRUNKS_STORAGE_PRIMARY_URL: `local://${scratch()}` });
  await home.git("init", "--quiet", "--initial-branch=main", "--object-format=sha256", "app");
  const repo = home.cd("app");
  await repo.git("remote", "add", "origin", "trunks://primary/app");
  const steps = [{ uses: "actions/checkout@v4" }, { run: "git fsck && test -d .trunks" }];
  const workflow = JSON.stringify({ on: "push", jobs: { build: { "runs-on": "self-hosted", steps } } });
  const commit = await repo.commit({ ".trunks/workflows/ci.yml": workflow });
  await repo.git("push", "--quiet", "origin", "main");
  const work = scratch();
  await home.run("trunks", "runner", "--once", "--work-dir", work, "--action-source", scratch());

  expect(await repo.run("trunks", "actions", "logs")).toContain(`Received ${commit} from the runner.`);
  expect(JSON.parse(await repo.run("trunks", "actions", "list", "--json")).data[0].conclusion).toBe("success");
  expect(readdirSync(join(work, "checkouts")).filter((name) => name !== "tally")).toHaveLength(1);
});
