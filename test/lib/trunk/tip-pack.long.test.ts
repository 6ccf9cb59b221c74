import { existsSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { expect, onTestFinished, test, vi } from "vitest";
import { formatTipPack, isTipPackId, tipPackId } from "../../../lib/objects/tip-pack.ts";
import { collect } from "../../../lib/store/body.ts";
import { openStore } from "../../../lib/store/open.ts";
import { writeText } from "../../../lib/store/operations.ts";
import { openRemote } from "../../../lib/trunk/open.ts";
import { TrunkRepo } from "../../../lib/trunk/trunk.ts";
import { MERGE_EVERY } from "../../../lib/trunk/upkeep/merge-plan.ts";
import { refreshTipPack } from "../../../lib/trunk/upkeep/tip-pack.ts";
import { Writer } from "../../../lib/trunk/writer.ts";
import { checkoutPack } from "../../../runner/services/checkout-pack.ts";
import { serviceOn } from "../../runner/services/fixtures.ts";
import { growHistory, noise } from "../../support/history.ts";
import { machine, type Shell } from "../../support/machine.ts";
import { firstRelease } from "../../support/release.ts";
import { localTrunk, type StoredTrunk, traced } from "../../support/trunk.ts";

const { old } = firstRelease();
const PURGE = ["check", "--clean", "--retention-days", "0"];
const FIRST_KEY = `segments/${tipPackId({ epoch: 0 })}`;

const tipPacks = (stored: StoredTrunk) => stored.keys("segments").filter((key) => isTipPackId(key.slice(-32)));
const holds = (stored: StoredTrunk, key: string, bytes: Buffer) => readFileSync(stored.path(key)).includes(bytes);

/** Gives `main` a history with just enough objects for a tip pack. */
async function fill(repo: Shell) {
  await growHistory(repo, { commits: 1300, files: 60 });
  await repo.git("reset", "--quiet", "--hard");
}

async function pushedHistory() {
  const trunk = await localTrunk();
  await fill(trunk.repo);
  await trunk.repo.git("push", "--follow-tags", "origin", "main");
  return { ...trunk, history: trunk.stored.transactions("push")[0].segments[0].id as string };
}

/** Fetches a commit as a job's checkout does, checks that exactly its objects came, and gives the segments read. */
async function fetchAlone(home: Shell, url: string, source: Shell, commit: string) {
  const clone = await home.init("clone", url);
  const { status, stderr } = await clone.with({ TRUNKS_TRACE: "1" }).try("git", "fetch", "--depth=1", "origin", commit);
  expect(status, stderr).toBe(0);
  const wanted = await source.git("rev-list", "--objects", "--no-object-names", "--no-walk", commit);
  const all = await clone.git("cat-file", "--batch-all-objects", "--batch-check=%(objectname) %(objecttype)");
  const received = all.split("\n").filter((line) => !line.endsWith(" tag"));
  expect(received.map((line) => line.split(" ")[0])).toEqual(wanted.split("\n").sort());
  return [...stderr.matchAll(/segments\/([0-9a-f]{32})/g)].map(([, id]) => id);
}

test("shallow clones at and near the tip read nothing of the history, with no manual upkeep", async () => {
  const { repo, user, url, stored, history } = await pushedHistory();
  const fetch = async (revision: string) => fetchAlone(user(), url, repo, await repo.git("rev-parse", revision));
  expect(await fetch("main")).toEqual([tipPackId({ epoch: 0 })]);
  const home = user();
  expect((await traced(home, "clone", "--depth=1", url, "clone")).down).toBe(
    readFileSync(stored.path(FIRST_KEY)).length,
  );
  expect(await home.cd("clone").git("describe")).toBe("v1300");

  const downloads = new Set<number>();
  for (let count = 1; count < MERGE_EVERY - 1; count++) {
    await repo.commit({ [`src/file-${(count % 3) * 4 + 1}.txt`]: `${count}` });
    downloads.add((await traced(repo, "push", "origin", "main")).down);
  }
  expect([...downloads]).toEqual([0]);
  expect(await fetch("main")).not.toContain(history);

  const merging = await repo.commit({ "new.txt": "1" });
  await repo.git("push", "origin", "main");
  expect(stored.transactions("merge")).not.toEqual([]);
  expect(holds(stored, FIRST_KEY, Buffer.from(`"commit":"${merging}"`))).toBe(true);

  // This branch has files as they were before those pushes.
  await repo.git("switch", "--create", "topic", "main~14");
  await repo.commit({ "topic.txt": "1" });
  await repo.git("push", "origin", "topic");
  expect(await fetch("topic")).not.toContain(history);
  expect(await fetch("main~500")).toContain(history);
  expect(await fetch("v10^{}")).not.toContain(tipPackId({ epoch: 0 }));
  expect(await repo.json("check")).toMatchObject({ problems: [] });

  await old(repo).trunks("repo", "delete", "app", "--yes");
  expect(existsSync(stored.path(FIRST_KEY))).toBe(false);
});

test("a tip pack that is missing, damaged or another repo's only costs time", async () => {
  const { repo, user, url, stored, history } = await pushedHistory();
  const tip = await repo.git("rev-parse", "main");
  const good = readFileSync(stored.path(FIRST_KEY));
  const start = good.indexOf("\n") + 1;
  const header = JSON.parse(good.toString("utf8", 0, start));
  const parts = { pack: good.subarray(start, -header.index.bytes), index: good.subarray(-header.index.bytes) };
  const store = (value: Buffer[]) => writeFileSync(stored.path(FIRST_KEY), Buffer.concat(value));
  const faults = {
    missing: () => rmSync(stored.path(FIRST_KEY)),
    header: () => stored.flip(FIRST_KEY, 0),
    pack: () => stored.flip(FIRST_KEY, start + 5000),
    index: () => stored.flip(FIRST_KEY, good.length - 100),
    foreign: () => store(formatTipPack({ ...header, trunk: "other" }, parts)),
    "with matching hashes": () => {
      const pack = Buffer.from(parts.pack).fill(0, parts.pack.length / 2, parts.pack.length / 2 + 100);
      store(formatTipPack(header, { ...parts, pack }));
    },
  };
  for (const [name, cause] of Object.entries(faults)) {
    writeFileSync(stored.path(FIRST_KEY), good);
    cause();
    expect(await fetchAlone(user(), url, repo, tip), name).toContain(history);
  }
});

test.for([
  ["this release", (shell: Shell) => shell],
  ["the first release", old],
] as const)("a purge by %s stops serving the tip pack at once, and deletes it with the segments", async ([, as]) => {
  const { repo, user, url, stored } = await localTrunk();
  await fill(repo);
  // Git stores bytes that do not compress as they are.
  const secret = noise("secret", 2000);
  const leak = await repo.commit({ secret });
  await repo.git("push", "origin", "main");
  expect(holds(stored, FIRST_KEY, secret)).toBe(true);

  await repo.git("push", "--force", "origin", "main~:main");
  await as(repo).trunks(...PURGE);
  expect(tipPacks(stored)).toContain(FIRST_KEY);
  const clone = await user().init("clone", url);
  expect((await clone.try("git", "fetch", "--depth=1", "origin", leak)).stderr).toContain(`no object ${leak}`);

  await as(repo).trunks(...PURGE, "--grace", "0");
  expect(stored.keys("").filter((key) => holds(stored, key, secret))).toEqual([]);
  expect(tipPacks(stored)).toEqual(as === old ? [] : [`segments/${tipPackId({ epoch: 2 })}`]);
  await fetchAlone(as(user()), url, repo, await repo.git("rev-parse", "main~"));
});

test("a tip pack that is written during or after a collection is deleted again", async () => {
  const { repo, root, stored } = await pushedHistory();
  const open = async () => {
    const trunk = await openRemote(`trunks+local://${root}/app`);
    await trunk.require();
    return trunk;
  };
  const rivals = [
    () => repo.trunks(...PURGE, "--grace", "0"),
    async () => (await Writer.open(await open())).commit(() => [{ type: "hold" }]),
  ];
  for (const rival of rivals) {
    const trunk = await open();
    const key = `segments/${tipPackId(trunk.state)}`;
    rmSync(stored.path(key));
    const write = trunk.store.write.bind(trunk.store);
    const spy = vi.spyOn(trunk.store, "write").mockImplementation((...args) => rival().then(() => write(...args)));
    await refreshTipPack(trunk);
    expect(spy).toHaveBeenCalledOnce();
    expect(tipPacks(stored)).not.toContain(key);
  }
});

test("a repo that is mostly its tip stores no second copy", async () => {
  const { repo, user, url, stored } = await localTrunk();
  await fill(repo);
  const tip = await repo.commit({ "video.bin": noise("video", 3_000_000) });
  await repo.git("push", "origin", "main");
  expect(readFileSync(stored.path(FIRST_KEY)).length).toBeLessThan(1000);
  await fetchAlone(user(), url, repo, tip);
});

test("a job reads the tip pack, its runner writes it, and the job cannot", async () => {
  const { admit, storage, url } = await serviceOn();
  const laptop = await machine().init("app", `trunks+${url}/app`);
  await laptop.commit({ "a.txt": "one" });
  await laptop.git("push", "origin", "main");

  const { env, token } = admit({ writable: true });
  const store = await openStore(`${env.TRUNKS_STORAGE_JOB_URL}?retries=0`, { settings: { token } });
  onTestFinished(() => store.close());
  await expect(writeText(store, `trunks/app.trunk/${FIRST_KEY}`, "other")).rejects.toMatchObject({ code: "denied" });
  expect((await storage.reposStore.list("app.trunk/segments/")).keys).toHaveLength(1);

  const job = await machine(env).init("app", "trunks://job/app");
  await fill(job);
  await job.git("push", "--force", "--follow-tags", "origin", "main");
  const read = await fetchAlone(machine(admit().env), "trunks://job/app", job, await job.git("rev-parse", "main"));
  expect(read).toHaveLength(2);
  expect(read).toContain(tipPackId({ epoch: 0 }));

  const trunk = new TrunkRepo(storage, "app");
  const history = (await trunk.require()).segments.at(-1).id;
  const reads = vi.spyOn(trunk.store, "read");
  const pack = await collect(checkoutPack(trunk, await job.git("rev-parse", "main")));
  const objects = await job.git("rev-list", "--objects", "--no-walk", "main");
  expect(pack.readUInt32BE(8)).toBe(objects.split("\n").length);
  expect(reads.mock.calls.map(([key]) => key)).toContain(FIRST_KEY);
  expect(reads.mock.calls.map(([key]) => key)).not.toContain(`segments/${history}`);
});
