// The built store, SDK and command on Windows's own Node, under Wine. There is no Git for Windows to be had here.
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import {
  closeSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  openSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { build } from "esbuild";
import { describe, expect, onTestFinished, test } from "vitest";
import { packageRoot } from "../../../lib/installation.ts";
import { backends, shared } from "../../support/backends.ts";
import { isolatedEnv } from "../../support/isolation.ts";
import { machine } from "../../support/machine.ts";
import { installed } from "../../support/servers/process.ts";

/** Wine shows this machine's root as the drive Z. */
const onDriveZ = (path: string) => `Z:${path}`;
const DIST = onDriveZ(join(packageRoot(), "dist"));

const windows = shared(async () => {
  const home = mkdtempSync(join(tmpdir(), "trunks-wine-"));
  const { PATH, LANG, AWS_EC2_METADATA_DISABLED } = isolatedEnv(home);
  const prefix = join(home, "prefix");
  // Without the overrides, Wine offers to download .NET and a browser.
  const wine = { WINEPREFIX: prefix, WINEDEBUG: "-all", WINEDLLOVERRIDES: "mscoree,mshtml=" };
  const env = { PATH, LANG, AWS_EC2_METADATA_DISABLED, HOME: home, ...wine };
  let runs = 0;

  /** Windows's Node cannot use a Linux pipe, so its input and output go through files. */
  async function run(args: string[], more: Record<string, string> = {}, input = "") {
    const log = join(home, `output-${runs++}`);
    writeFileSync(`${log}.in`, input);
    const [stdin, stdout] = [openSync(`${log}.in`, "r"), openSync(log, "w")];
    const child = spawn("wine", args, { env: { ...env, ...more }, cwd: home, stdio: [stdin, stdout, stdout] });
    for (const fd of [stdin, stdout]) closeSync(fd);
    const [status] = await once(child, "exit");
    const output = readFileSync(log, "utf8");
    expect(status, output).toBe(0);
    return output;
  }

  await run(["winecfg", "-v", "win10"]);
  const share = join(home, "share");
  mkdirSync(share);
  mkdirSync(join(prefix, "dosdevices", "unc", "nas"), { recursive: true });
  symlinkSync(share, join(prefix, "dosdevices", "unc", "nas", "team"));
  const outfile = join(home, "program.mjs");
  await build({ entryPoints: [join(import.meta.dirname, "windows-program.ts")], outfile, format: "esm" });

  const node = (args: string[], more?: Record<string, string>) => run([installed("node.exe"), ...args], more);
  return {
    folders: { drive: join(prefix, "drive_c"), share },
    trunks: (...args: string[]) => node([`${DIST}/cli.js`, ...args]),
    listRefs: (url: string) => run([installed("node.exe"), `${DIST}/helper.cjs`, "origin", url], {}, "list\n\n"),
    async program(task: "store" | "sdk", url: string, more?: Record<string, string>) {
      const output = await node([onDriveZ(outfile), `file:///${DIST}`, task, url], more);
      expect(output).toMatch(/^done$/m);
    },
    async stop() {
      // This ends only what runs in our own prefix, and fails if that has ended already.
      await promisify(execFile)("wineserver", ["--kill"], { env }).catch(() => {});
      rmSync(home, { recursive: true, force: true, maxRetries: 5 });
    },
  };
});

describe.runIf(process.arch === "x64")("on Windows", () => {
  test.each([
    ["local:///C:/new/my%20code", "drive", "new/my code"],
    ["file://nas/team/code", "share", "code"],
    ["local:////nas/team/other", "share", "other"],
  ] as const)("%s holds a store, and a repo that Git on Linux clones", async (url, disk, path) => {
    const { program, listRefs, folders } = await windows();
    await program("store", url);
    await program("sdk", url);
    const clone = await machine().clone(`trunks+local://${join(folders[disk], path)}/app`, "app");
    await clone.git("fsck", "--strict");
    expect(readFileSync(clone.path("docs/1.md"), "utf8")).toBe("from Windows 1\r\n");
    expect(await clone.git("rev-list", "--count", "v1", "origin/feature/one")).toBe("2");
    expect(await listRefs(`trunks+${url}/app`)).toContain(`${await clone.git("rev-parse", "HEAD")} refs/heads/main`);
  });

  test.each(["s3", "azure", "sftp", "postgres"] as const)("%s holds a store and a repo", async (name) => {
    const { program } = await windows();
    const { url, env, stop } = await backends[name]();
    onTestFinished(stop);
    await program("store", url(), env);
    await program("sdk", url(), env);
  });

  test.each([
    ["C:\\saved\\here", "drive", "saved/here"],
    ["\\\\nas\\team\\saved", "share", "saved"],
  ] as const)("the command saves %s as a storage, and creates a repo there", async (folder, disk, path) => {
    const { trunks, folders } = await windows();
    await trunks("storage", "add", disk, "--backend", "local", "--path", folder);
    await trunks("repo", "create", "--name", "app", "--backend", disk);
    expect(existsSync(join(folders[disk], path, "trunks"))).toBe(true);
  });
});
