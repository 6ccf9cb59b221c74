import { execFile } from "node:child_process";
import { existsSync } from "node:fs";
import { mkdir, readdir, rm } from "node:fs/promises";
import { createRequire } from "node:module";
import { join } from "node:path";
import { promisify } from "node:util";
import { messageOf, systemCode, TrunksError } from "../../errors.ts";
import { encodeName } from "../../git/ref-name.ts";
import { packageRoot } from "../../installation.ts";
import { MODE } from "../../objects/tree.ts";
import type { WorkTree } from "../../trunk/index.ts";
import { OverlayLog } from "./overlay-log.ts";

type Fuse = new (
  root: string,
  operations: unknown,
  options: unknown,
) => { mount(done: (error?: unknown) => void): void };

/** The binding is an optional dependency, and is compiled when it is installed. */
function binding(): Fuse {
  return createRequire(join(packageRoot(), "package.json"))("@cocalc/fuse-native");
}

export function missingFuse(): { cause: string; fix: string } | undefined {
  if (process.platform === "linux" && !existsSync("/dev/fuse")) {
    return { cause: "this machine has no /dev/fuse", fix: "Give a container --device /dev/fuse --cap-add SYS_ADMIN." };
  }
  try {
    binding();
    return undefined;
  } catch {
    const fix =
      "On Debian, install fuse3, libfuse-dev, pkg-config and build-essential, and then Trunks again, " +
      "with --allow-scripts=@cocalc/fuse-native if npm holds back install scripts.";
    return { cause: "the optional package @cocalc/fuse-native is not built", fix };
  }
}

export function loadFuse(root: string, url: string): Fuse {
  const missing = missingFuse();
  if (missing) throw withoutFuse(`${missing.cause}. ${missing.fix}`, root, url);
  return binding();
}

export function withoutFuse(cause: string, root: string, url: string): TrunksError {
  const quoted = (text: string): string => (/^[\w+:/.-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`);
  const lines = [
    `a virtual mount needs FUSE, and ${cause}`,
    "A sparse, blobless checkout needs no FUSE, and fetches only the folders that you name:",
    `  git clone --filter=blob:none --sparse ${quoted(url)} ${quoted(root)}`,
    `  git -C ${quoted(root)} sparse-checkout add FOLDER`,
  ];
  return new TrunksError("unsupported", lines.join("\n"), { data: { missing: "fuse" } });
}

/** Creates the folder, or unmounts a dead mount from it. It must be empty, since a mount would hide its files. */
export async function prepareMountPoint(root: string): Promise<void> {
  await detachIfDead(root);
  await mkdir(root, { recursive: true });
  if ((await readdir(root)).length > 0) {
    throw new TrunksError("already_exists", `${root} is not empty, and a virtual mount would hide what it holds.`);
  }
}

export async function detachIfDead(root: string): Promise<void> {
  const code = await readdir(root).then(() => undefined, systemCode);
  if (code === "ENOTCONN" || code === "ECONNABORTED" || code === "ENXIO") await detach(root);
}

/** Unmounts even while programs use the folder. The binding's own unmount is avoided, as it runs a shell on the path. */
export async function detach(root: string): Promise<void> {
  const [command, ...flags] = process.platform === "darwin" ? ["umount", "-f"] : ["fusermount", "-u", "-z"];
  await promisify(execFile)(command, [...flags, root]).catch((cause: unknown) => {
    throw new TrunksError("storage_failed", `could not unmount ${root}: ${messageOf(cause).trim()}`, { cause });
  });
}

/**
 * Unlinks files of the mount, whose paths start with a slash. A child process does it, because this process would
 * deadlock if it were killed during the call. Errors are ignored: the mount notices which unlinks never arrived.
 */
export function unlinkThroughKernel(root: string, paths: readonly string[]): Promise<void> {
  return new Promise((resolve) => {
    const { stdin } = execFile("xargs", ["-0", "rm", "-f", "--"], { cwd: "/" }, () => resolve());
    stdin?.on("error", () => {}).end(encodeName(paths.map((path) => `${root}${path}\0`).join("")));
  });
}

export function overlayFolder({ gitDir }: WorkTree): string {
  return join(gitDir, "trunks");
}

/** Deletes a stopped mount's local state, unless it holds unpushed work. Returns whether it was kept. */
export async function releaseOverlay(tree: WorkTree, { discard }: { discard?: boolean }): Promise<boolean> {
  const log = discard ? undefined : new OverlayLog(overlayFolder(tree)).read();
  // An empty folder does not count as work, and `status` does not show it.
  const hasFiles = log?.changes.some((change) => change.type !== "put" || change.mode !== MODE.tree);
  if (log && (hasFiles || log.position.head !== log.position.base)) return true;
  await rm(tree.gitDir, { recursive: true, force: true });
  return false;
}
