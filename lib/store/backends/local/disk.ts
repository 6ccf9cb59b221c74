import type { Stats } from "node:fs";
import { link, mkdir, open, readdir, rename, rmdir, stat, unlink } from "node:fs/promises";
import { basename, join } from "node:path";
import { systemCode, TrunksError } from "../../../errors.ts";
import type { Disk, DiskFileStats, OpenFile } from "../folder.ts";

const IS_WINDOWS = process.platform === "win32";

const NO_HARD_LINKS = ["EPERM", "ENOTSUP", "EOPNOTSUPP", "ENOSYS", "EMLINK"];

/** Some file systems cannot flush a folder, and a delete may have emptied and removed it. */
const NO_FOLDER_FLUSH = ["EINVAL", "ENOTSUP", "EISDIR", "EPERM", "EACCES", "ENOENT"];

/** The file systems of this machine. */
export const disk: Disk = {
  open: openFile,
  stat: async (path) => factsOf(await stat(path)),
  readFolder,
  makeFolder: async (path) => mkdir(checkName(path)),
  removeFolder: rmdir,
  flushFolder,
  remove: unlink,
  replace,
  link: linkOnce,
  close: async () => {},
};

function factsOf(stats: Stats): DiskFileStats {
  return { isFile: !stats.isDirectory(), size: stats.size, modified: stats.mtime };
}

async function openFile(path: string, mode: "r" | "wx"): Promise<OpenFile> {
  const file = await open(path, mode);
  return {
    stat: async () => factsOf(await file.stat()),
    read: async (into, position) => (await file.read(into, 0, into.length, position)).bytesRead,
    async write(bytes, position) {
      for (let done = 0; done < bytes.length; ) {
        done += (await file.write(bytes, done, bytes.length - done, position + done)).bytesWritten;
      }
    },
    flush: () => file.datasync(),
    close: () => file.close(),
  };
}

async function readFolder(path: string): Promise<string[]> {
  const names = (await readdir(path, { withFileTypes: true })).map(async (entry) => {
    const target = entry.isSymbolicLink() ? await stat(join(path, entry.name)).catch(() => entry) : entry;
    return target.isDirectory() ? `${entry.name}/` : entry.name;
  });
  return Promise.all(names);
}

/** Windows would take a name with a colon for a hidden stream of another file, and store a value that no list shows. */
function checkName(path: string): string {
  if (!IS_WINDOWS || !/[<>:"|?*]/.test(basename(path))) return path;
  throw new TrunksError("invalid", `on Windows a file's name cannot hold any of < > : " | ? *`);
}

async function replace(from: string, to: string): Promise<void> {
  try {
    await rename(from, checkName(to));
  } catch (error) {
    // Windows refuses while a reader or a virus scanner has either file open, which soon passes.
    if (!IS_WINDOWS || systemCode(error) !== "EPERM") throw error;
    throw new TrunksError("unavailable", "the file is open in another program, or may not be replaced");
  }
}

async function linkOnce(from: string, to: string): Promise<boolean> {
  checkName(to);
  try {
    await link(from, to);
    return true;
  } catch (error) {
    // NFS resends a link request whose reply was lost, and the second fails although the first succeeded.
    if ((await stat(from)).nlink > 1) return true;
    if (systemCode(error) === "EEXIST") return false;
    if (!NO_HARD_LINKS.includes(systemCode(error) ?? "")) throw error;
    throw new TrunksError("unsupported", "the file system has no hard links");
  }
}

async function flushFolder(path: string): Promise<void> {
  try {
    const folder = await open(path);
    await folder.sync().finally(() => folder.close());
  } catch (error) {
    if (!NO_FOLDER_FLUSH.includes(systemCode(error) ?? "")) throw error;
  }
}
