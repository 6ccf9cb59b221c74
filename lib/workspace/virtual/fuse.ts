import { constants as fileConstants, statfs } from "node:fs/promises";
import { constants } from "node:os";
import { messageOf, systemCode, TrunksError } from "../../errors.ts";
import { decodeName, encodeName } from "../../git/ref-name.ts";
import { MODE } from "../../objects/tree.ts";
import { realWorld } from "../../world.ts";
import type { FileSystem } from "./file-system.ts";
import { detach, loadFuse, withoutFuse } from "./mount-point.ts";
import { BYTE_NAMES, type NameEncoding, UTF8_NAMES } from "./name-encoding.ts";

/** How long the kernel may cache a file's attributes and directory entry. */
const CACHE_SECONDS = 0.25;

const WRITE_FLAGS = fileConstants.O_WRONLY | fileConstants.O_RDWR;

type Reply = (status: number, result?: unknown) => void;

export function waitForKernelCache(): Promise<void> {
  return realWorld.sleep(CACHE_SECONDS * 1000 + 50);
}

/** Serves a file system at a folder. After this, the process would deadlock if it accessed that folder. */
export async function mountFuse(system: FileSystem, root: string, url: string): Promise<void> {
  const Fuse = loadFuse(root, url);
  const options = { timeout: false, fsname: "trunks", attrTimeout: CACHE_SECONDS, entryTimeout: CACHE_SECONDS };
  const mount = (names: NameEncoding): Promise<void> =>
    new Promise((resolve, reject) => {
      const fuse = new Fuse(root, decodingPaths(operationsOf(system, names), names), { ...options, ...names.options });
      fuse.mount((error) =>
        error ? reject(withoutFuse(`mounting failed (${messageOf(error)}).`, root, url)) : resolve(),
      );
    });
  // libfuse may have been built without its iconv module, and macOS has only UTF-8 names.
  if (process.platform !== "linux") return mount(UTF8_NAMES);
  await mount(BYTE_NAMES).catch(async () => {
    // After a failure the binding leaves the folder mounted but unserved, and any access to it would hang.
    await detach(root).catch(() => {});
    await mount(UTF8_NAMES);
  });
}

type Operations = Record<string, (...args: never) => void>;

/** Every argument that is text is a path or the target of a link. */
function decodingPaths(operations: Operations, names: NameEncoding): Operations {
  const decoding =
    (operation: (...args: never) => void) =>
    (...args: unknown[]): void => {
      try {
        operation(...(args.map((arg) => (typeof arg === "string" ? names.decode(arg) : arg)) as never));
      } catch (error) {
        (args.at(-1) as Reply)(-errnoOf(error));
      }
    };
  return Object.fromEntries(Object.entries(operations).map(([name, operation]) => [name, decoding(operation)]));
}

/** Operations find files by path and not by descriptor, so a checkpoint can move an open file's content. */
function operationsOf(system: FileSystem, names: NameEncoding): Operations {
  const { openFiles } = system.overlay;
  const [uid, gid] = [process.getuid?.(), process.getgid?.()];
  const getattr = async (path: string): Promise<unknown> => {
    openFiles.noteSizeAsked(path);
    const { mode, size, time } = await system.stat(path);
    return { mode, size, uid, gid, nlink: 1, blocks: Math.ceil(size / 512), atime: time, mtime: time, ctime: time };
  };
  const space = async (): Promise<unknown> => {
    const found = await statfs(system.overlay.folder);
    return { ...found, frsize: found.bsize, namemax: 255 };
  };
  return {
    getattr: answer(getattr),
    statfs: answer(space),
    readdir: answer(async (path: string) => (await system.list(path)).map(names.encode)),
    readlink: answer(async (path: string) => names.encode(decodeName(await system.readAll(path)))),
    open: answer(async (path: string, flags: number) =>
      openFiles.open(path, { isWriting: (flags & WRITE_FLAGS) !== 0 }),
    ),
    release: answer(async (_: string, handle: number) => openFiles.close(handle)),
    read: count(async (path: string, handle: number, buffer: Buffer, length: number, position: number) => {
      openFiles.refuseIfStale(handle);
      return system.read(path, buffer.subarray(0, length), position);
    }),
    write: count((path: string, _: number, buffer: Buffer, length: number, position: number) =>
      system.write(path, buffer.subarray(0, length), position),
    ),
    create: answer(async (path: string, mode: number) => {
      await system.create(path, mode & 0o777);
      return openFiles.open(path, { isWriting: true });
    }),
    symlink: answer((target: string, path: string) => system.create(path, MODE.symlink, encodeName(target))),
    mkdir: answer((path: string) => system.mkdir(path)),
    truncate: answer((path: string, size: number) => system.truncate(path, size)),
    chmod: answer((path: string, mode: number) => system.chmod(path, mode)),
    chown: answer(async () => {}),
    utimens: answer((path: string, _: number, time: number) => system.touch(path, time)),
    unlink: answer((path: string) => system.remove(path)),
    rmdir: answer((path: string) => system.remove(path)),
    rename: answer((path: string, to: string) => system.move(path, to)),
    fsync: answer((path: string) => system.sync(path)),
  };
}

/** The binding passes a callback last, which takes 0 and a result, or a negative errno. */
function answer<Args extends unknown[]>(
  work: (...args: Args) => Promise<unknown>,
): (...args: [...Args, Reply]) => void {
  return replying(work, (reply, result) => reply(0, result));
}

/** Reads and writes give their number of bytes in place of the 0. */
function count<Args extends unknown[]>(work: (...args: Args) => Promise<number>): (...args: [...Args, Reply]) => void {
  return replying(work, (reply, bytes) => reply(bytes));
}

function replying<Args extends unknown[], Result>(
  work: (...args: Args) => Promise<Result>,
  succeed: (reply: Reply, result: Result) => void,
): (...args: [...Args, Reply]) => void {
  return (...args) => {
    const reply = args.at(-1) as Reply;
    work(...(args.slice(0, -1) as Args)).then(
      (result) => succeed(reply, result),
      (error: unknown) => reply(-errnoOf(error)),
    );
  };
}

/** A program sees only an I/O error when the storage fails, so the cause goes to the log. */
function errnoOf(error: unknown): number {
  const known: Record<string, number | undefined> = { ...constants.errno };
  const errno = error instanceof TrunksError ? undefined : known[systemCode(error) ?? ""];
  if (errno === undefined) console.error(`${new Date().toISOString()} ${messageOf(error)}`);
  return errno ?? constants.errno.EIO;
}
