import { readdirSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { locationFromFlags } from "../../cli/storage/flags.ts";
import { formatLocation } from "../../lib/store/location.ts";
import { backends, shared } from "../support/backends.ts";
import { machine } from "../support/machine.ts";
import { startProxy } from "../support/proxy.ts";

const s3 = shared(backends.s3);

test.each([
  [{ backend: "local", path: "store" }, `local://${process.cwd()}/store`],
  [{ backend: "fileshare", path: "/mnt/share", prefix: "code" }, "file:///mnt/share/code"],
  [{ backend: "s3", bucket: "b", prefix: "/p/", region: "r" }, "s3://b/p?region=r"],
  [{ url: "r2://b/p?account_id=old", accountId: "new" }, "r2://b/p?account_id=new"],
  [{ backend: "minio", endpoint: "https://nas:9000", bucket: "b" }, "minio://nas:9000/b?endpoint=https://nas:9000"],
  [{ backend: "azure", accountName: "a", container: "c", prefix: "p" }, "azure://a/c/p"],
  [{ backend: "gcs", bucket: "b" }, "gcs://b"],
  [{ backend: "sftp", host: "h", port: "2222", user: "me", path: "/srv/code" }, "sftp://me@h:2222/srv/code"],
  [{ backend: "sftp", host: "h", path: "code", sshKey: "key" }, `sftp://h/~/code?ssh_key=${process.cwd()}/key`],
  [{ backend: "postgres", url: "postgres://me@h/db/p", password: "pw" }, "postgres://me@h/db/p?password=pw"],
])("takes %j", (flags, url) => {
  expect(decodeURI(formatLocation(locationFromFlags(flags)))).toBe(url);
});

test.each([
  [{}, "--url URL or --backend TYPE"],
  [{ backend: "floppy" }, "Choose from local, fileshare"],
  [{ backend: "azure" }, "needs --account-name and --container"],
  [{ backend: "local", path: "x", bucket: "b" }, "--bucket does not apply to local"],
  [{ backend: "s3", bucket: "s3://b" }, "by its name alone"],
  [{ backend: "gcs", url: "s3://b" }, "is not a gcs URL"],
])("refuses %j", (flags, words) => {
  expect(() => locationFromFlags(flags)).toThrow(words);
});

test("adds, lists, shows, pings and removes, never showing a credential", async () => {
  const { endpoint } = await s3();
  const home = machine({ TRUNKS_TRACE: "1" });
  const output: string[] = [];
  const storage = async (line: string, status = 0) => {
    const outcome = await home.try("trunks", "storage", ...line.split(" "));
    output.push(outcome.stdout, outcome.stderr);
    expect(outcome.status, outcome.stderr).toBe(status);
    return status === 0 ? outcome.stdout : outcome.stderr;
  };
  const keys = "--access-key HUSH-id --secret-key HUSH-secret";

  expect(await storage(`add --name primary --backend s3 --bucket code --endpoint ${endpoint} ${keys}`)).toMatch(
    /write [\d.]+ ms.*atomic/,
  );
  await storage("add backup --backend local --path ./copy --mirror");
  expect(readdirSync(home.path("copy"))).toEqual(["trunks"]);
  expect(await storage("add primary --url memory://other", 1)).toContain("exists already");
  expect(await storage(`add typo --url s3://HUSH-id:HUSH-secret@mistyped?endpoint=${endpoint}`, 1)).toContain(
    "bucket does not exist",
  );
  expect(await storage("add x --secret=HUSH", 2)).toContain("unknown option");

  expect(JSON.parse(await storage("list --json"))).toMatchObject({
    total_count: 2,
    data: [
      { name: "backup", role: "mirror", mirror_of: "primary", url: `local://${home.path("copy")}` },
      { name: "primary", role: "primary", backend: "s3", settings: { access_key: "****", secret_key: "****" } },
    ],
  });
  expect(await storage("show primary")).toMatch(/secret_key +\*{4}/);
  expect(JSON.parse(await storage("ping --json"))).toMatchObject({
    create_if_absent: "atomic",
    latency_ms: { read: expect.any(Number) },
  });
  await storage("remove primary");
  expect(output.at(-1)).toContain("trunks storage promote backup");
  await storage("remove backup");
  expect(await storage("show backup", 1)).toContain('no storage "backup"');
  expect(output.join("\n")).not.toContain("HUSH");
});

test("a store that ignores create-if-absent is no primary, unless it has a single writer", async () => {
  const { url, env, port } = await s3();
  const proxy = await startProxy(port);
  onTestFinished(() => proxy.stop());
  proxy.fault = () => "ignore-condition";
  const home = machine(env);
  const root = url(proxy.port);
  const refusal = {
    status: expect.toSatisfy(Boolean),
    stderr: expect.stringMatching(/ignores create-if-absent.*--mirror.*--single-writer/s),
  };

  expect(await home.try("trunks", "storage", "add", "primary", "--url", root)).toMatchObject(refusal);
  const repo = await home.init("app", "trunks://primary/app");
  const commit = await repo.commit({ file: "content" });
  expect(await repo.try("git", "push", `trunks+${root.replace("?", "/app?")}`, "main")).toMatchObject(refusal);

  await home.trunks("storage", "add", "primary", "--url", root, "--single-writer");
  await repo.git("push", "origin", "main");
  expect(await repo.git("ls-remote", "origin", "main")).toContain(commit);
  expect(await home.json("storage", "add", "copy", "--url", url(proxy.port), "--mirror")).toMatchObject({
    create_if_absent: "ignored",
  });
});

test("someone who may only read adds a profile, clones and fetches", async () => {
  const { url, env, port } = await s3();
  const proxy = await startProxy(port);
  onTestFinished(() => proxy.stop());
  const root = url(proxy.port);
  const author = await machine({ ...env, TRUNKS_STORAGE_PRIMARY_URL: root }).init("app", "trunks://primary/app");
  const commit = await author.commit({ file: "content" });
  await author.git("push", "origin", "main");
  proxy.fault = ({ isWrite }) => (isWrite ? { status: 403, code: "AccessDenied" } : undefined);

  const reader = machine(env);
  expect(await reader.try("trunks", "storage", "add", "primary", "--url", root)).toMatchObject({
    status: 0,
    stderr: expect.stringContaining("You can clone and fetch from it, but not push"),
  });
  expect(await reader.json("storage", "ping")).toMatchObject({ read_only: true, create_if_absent: null });
  const clone = await reader.clone("trunks://primary/app", "app");
  await clone.git("fetch");
  expect(await clone.git("rev-parse", "HEAD")).toBe(commit);
  await clone.commit({});
  expect((await clone.try("git", "push")).stderr).toContain("permission denied");

  // For someone who can push, a mirror that takes no writes would make every push fail.
  const owner = machine({ ...env, TRUNKS_STORAGE_OWN_URL: `local://${reader.path("own")}` });
  expect(await owner.try("trunks", "storage", "add", "copy", "--url", root, "--mirror")).toMatchObject({ status: 1 });
});
