import { createHash, randomBytes } from "node:crypto";
import { existsSync, readdirSync } from "node:fs";
import { open, readFile } from "node:fs/promises";
import { setTimeout } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { Trunks } from "../../../lib/sdk/index.ts";
import { backends, shared } from "../../support/backends.ts";
import { machine, type Shell, scratch, until } from "../../support/machine.ts";
import { startProxy } from "../../support/proxy.ts";
import { site } from "./fixtures.ts";

const s3 = shared(backends.s3);

async function mount(home: Shell, ...flags: string[]) {
  onTestFinished(
    async () => void (await home.try("trunks", "unmount", "--path", "the $(app)", "--force", "--discard")),
  );
  const { pid, saved } = await home.json(
    "mount",
    "--repo",
    "app",
    "--path",
    "the $(app)",
    "--mode",
    "virtual",
    ...flags,
  );
  const app = home.cd("the $(app)");
  const crash = async () => {
    process.kill(pid, "SIGKILL");
    await until(async () => (await home.try("ls", app.cwd)).status !== 0);
  };
  return { app, saved, crash, sh: (script: string) => app.run("sh", "-ec", script) };
}

test("ordinary tools work, and their changes outlive kill -9 and are pushed", async () => {
  const { seed, newMachine } = site();
  const other = await seed({
    ".gitignore": "*.o\n",
    "src/a.c": "int main;\n",
    "src/b.c": "int other;\n",
    "docs/x.md": "x\n",
  });
  const home = newMachine();
  const { app, sh, crash } = await mount(home);
  expect(await sh("ls -A; grep -r main src; wc -c < docs/x.md")).toBe(".gitignore\ndocs\nsrc\nsrc/a.c:int main;\n2");
  await sh(`
    sed -i s/main/start/ src/a.c; echo more >> src/b.c; mv docs manual; ln -s src/a.c link; touch src/a.o
    printf '#!/bin/sh\necho ran' > run; chmod +x run; sync run
    cp -r src tmp; exec 3< tmp/a.c; rm -r tmp`);
  // This file is replaced while it is open, and is still open at the crash.
  const replaced = await open(app.path("src/b.c"));
  onTestFinished(() => replaced.close().catch(() => {}));
  expect(await sh("echo new > b; mv b src/b.c; ls -A src")).toBe("a.c\na.o\nb.c");
  expect(await replaced.readFile("utf8")).toBe("int other;\nmore\n");
  await crash();
  expect((await home.try("trunks", "mount", "--repo", "other", "--path", app.cwd)).stderr).toContain(
    "already a work tree",
  );

  await mount(home);
  expect(await sh("cat link src/b.c; ./run; ls -A src")).toBe("int start;\nnew\nran\na.c\na.o\nb.c");
  await app.trunks("checkpoint", "-m", "from the mount");
  await other.commit({ "src/theirs.c": "theirs\n" });
  await other.git("push");
  await app.trunks("push");
  expect(await sh("cat src/theirs.c")).toBe("theirs");
  await other.git("pull");
  await other.git("fsck", "--strict");
  await home.run("diff", "-r", "--no-dereference", "-x", ".git", "-x", "*.o", app.cwd, other.cwd);

  await app.trunks("branch", "create", "--name", "first", "--from", await other.git("rev-parse", "HEAD~2"));
  await app.trunks("branch", "switch", "--name", "first");
  expect(await sh("ls . src; rm src/a.o; mkdir empty")).toBe(".:\ndocs\nsrc\n\nsrc:\na.c\na.o\nb.c");
  expect(await app.json("unmount")).toMatchObject({ stopped: true, kept: false });
  expect(readdirSync(app.cwd)).toEqual([]);
});

test("a large file is read by chunk and moved without being read, and an outage is an error that passes", async () => {
  const { url, env, port } = await s3();
  const proxy = await startProxy(port);
  onTestFinished(() => proxy.stop());
  const settings = { ...env, TRUNKS_STORAGE_PRIMARY_URL: `${url(proxy.port)}&retries=0` };
  const source = await machine(settings).init("source", "trunks://primary/app");
  const big = randomBytes(40 * 1024 * 1024);
  await source.commit({ "big.bin": big });
  await source.git("push", "origin", "main");

  proxy.reset();
  const { app, sh } = await mount(machine(settings));
  const middle = big.subarray(20 * 1024 * 1024).subarray(0, 4096);
  const sha256 = (bytes: Buffer) => `${createHash("sha256").update(bytes).digest("hex")}  -`;
  expect(await sh("dd if=big.bin bs=4096 skip=5120 count=1 | sha256sum; mv big.bin moved.bin")).toBe(sha256(middle));
  await app.trunks("checkpoint");
  await app.trunks("push");
  expect(proxy.bytesDown + proxy.bytesUp).toBeLessThan(big.length / 4);

  proxy.fault = () => "cut";
  await expect(sh("head -c 1 moved.bin")).rejects.toThrow("Input/output error");
  proxy.reset();
  expect(await sh("sha256sum < moved.bin")).toBe(sha256(big));
  await sh("echo tail >> moved.bin");
  await app.trunks("checkpoint");
  await app.trunks("push");
  expect(proxy.bytesUp).toBeLessThan(big.length / 4);
  await source.git("pull", "origin", "main");
  expect(await source.run("sh", "-c", "sha256sum < moved.bin")).toBe(
    sha256(Buffer.concat([big, Buffer.from("tail\n")])),
  );
});

test("a watched virtual mount saves its work for a virtual or a plain one", async () => {
  const { url, seed, newMachine } = site();
  const other = await seed({ a: "1\n", b: "b\n" });
  const first = await mount(newMachine(), "--watch");
  const saved = async (script: string) => {
    await first.sh(script);
    const written = new Date().toISOString();
    await until(async () => (await first.app.json("status")).watch.saved_at > written);
  };
  await saved("echo 2 > a; echo 0 > c");
  await saved("trunks checkpoint; echo 3 > c; mv b d");
  await first.crash();
  const plain = await new Trunks({ storage: url }).mount({ repo: "app", path: scratch() });
  await plain.restore();
  expect(await plain.status()).toMatchObject({ ahead: 1, dirty: [{ path: "b" }, { path: "c" }, { path: "d" }] });

  await other.commit({ e: "e\n" });
  await other.git("push");
  const second = await mount(newMachine());
  expect(second.saved).toMatchObject([{ branch: "main" }]);
  expect(await second.sh("trunks saved restore >&2; trunks checkpoint >&2; trunks push >&2; cat a c d e")).toBe(
    "2\n3\nb\ne",
  );
  expect((await (await newMachine().clone("trunks://primary/app", "app")).json("saved", "list")).data).toEqual([]);
  await other.trunks("check");
});

test("the SDK mounts and unmounts, and refuses a folder that is not empty", async () => {
  const trunks = new Trunks({ storage: site().url, repo: "app" });
  const fs = await trunks.mount({ path: scratch(), mode: "virtual" });
  onTestFinished(() => fs.close());
  await fs.write("dir/a", "1");
  await fs.checkpoint("first");
  await fs.push();
  expect(await fs.log()).toMatchObject({ data: [{ message: "first" }] });
  await fs.close();
  expect(existsSync(`${fs.path}/dir`)).toBe(false);
  const home = machine();
  home.write({ mine: "" });
  await expect(trunks.mount({ path: home.cwd, mode: "virtual" })).rejects.toMatchObject({ code: "already_exists" });
});

test("a file that is open across a pull keeps its version, while new readers get the new one", async () => {
  const { seed, newMachine } = site();
  const [old, longer] = ["old\n".repeat(200_000), "newer\n".repeat(200_000)];
  const other = await seed({ grows: old, shrinks: old, goes: old, "folder/goes": old, log: "" });
  const { app, sh } = await mount(newMachine());
  const opened = async (name: string, flags = "r") => {
    const file = await open(app.path(name), flags);
    onTestFinished(() => file.close().catch(() => {}));
    if (flags === "r") await file.read(Buffer.alloc(4), 0, 4);
    return file;
  };
  const readers = await Promise.all(["grows", "shrinks", "goes"].map((name) => opened(name)));
  const [orphan, writer] = [await opened("folder/goes"), await opened("log", "a")];
  await other.git("rm", "-r", "goes", "folder");
  await other.commit({ grows: longer, shrinks: "new\n", log: "theirs\n" });
  await other.git("push");

  expect((await app.try("trunks", "pull")).stderr).toContain("a program has log open for writing");
  expect(await sh("wc -c < shrinks")).toBe("800000");
  await writer.close();
  await app.trunks("pull");
  expect(await sh("uniq grows; cat shrinks log; ls -A")).toBe("newer\nnew\ntheirs\ngrows\nlog\nshrinks");
  for (const reader of readers) expect((await reader.readFile("utf8")) === old.slice(4)).toBe(true);
  await expect(orphan.readFile()).rejects.toThrow();
  for (const reader of readers) await reader.close();
  expect(await sh("echo more >> shrinks; cat shrinks")).toBe("new\nmore");
  expect((await app.json("status")).dirty).toEqual([{ path: "shrinks", change: "modified" }]);
});

test("names and link targets that are not UTF-8 keep their bytes", async () => {
  const { seed, newMachine } = site();
  const other = await seed({ ü: "UTF-8\n" });
  const names = String.raw`a=$(printf 'f\374r') b=$(printf 'f\366r') c=$(printf 'f\357\277\275r');`;
  await other.run("sh", "-ec", `${names} echo 1 > $a; git add -A; git commit -qm latin; git push -q`);
  const home = newMachine();
  const { app, sh, crash } = await mount(home);
  await sh(
    `${names} echo 2 > $b; echo 3 > $c; mkdir d$a; echo $a > d$a/.gitignore; touch d$a/$a d$a/$b; ln -s $b link`,
  );
  await crash();
  await mount(home);
  expect(await sh(`${names} cat $a $b $c link ü; rm d$a/$b; touch d$a/$b`)).toBe("1\n2\n3\n2\nUTF-8");
  await app.trunks("checkpoint");
  await app.trunks("push");
  await other.git("pull");
  await sh(`${names} rm d$a/$a`);
  await home.run("diff", "-r", "--no-dereference", "-x", ".git", app.cwd, other.cwd);
});

test("a program that reads a file again and again during pulls never gets part of a version", async () => {
  const { seed, newMachine } = site();
  const versions = [1, 2, 3].map((n) => `${n}\n`.repeat(n * 30_000));
  const other = await seed({ data: versions[0] });
  const { app } = await mount(newMachine());
  const seen = new Set<number>();
  let isDone = false;
  const reading = (async () => {
    for (; !isDone; await setTimeout(20)) {
      // As in a Git checkout, the name is missing for a moment while the file is replaced.
      const content = await readFile(app.path("data"), "utf8").catch((error) => expect(error.code).toBe("ENOENT"));
      if (typeof content === "string") seen.add(versions.indexOf(content));
    }
  })();
  for (const at of [1, 2]) {
    await until(() => seen.has(at - 1));
    await other.commit({ data: versions[at] });
    await other.git("push");
    await app.trunks("pull");
  }
  await until(() => seen.has(2));
  isDone = true;
  await reading;
  expect([...seen]).toEqual([0, 1, 2]);
});
