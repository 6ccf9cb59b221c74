import {
  chmod,
  cp,
  lstat,
  mkdir,
  readdir,
  readFile,
  readlink,
  realpath,
  rename,
  rm,
  writeFile,
} from "node:fs/promises";
import { basename, dirname, join, relative, resolve, sep } from "node:path";
import { type ErrorCode, isMissing, messageOf, systemCode, TrunksError } from "../errors.ts";
import { type List, type PageOptions, pageOf } from "../page.ts";
import type { Entry, WriteOptions } from "../shapes.ts";
import { isAliasOf, LOCAL_FOLDER, missingPath, parseInnerPath, parsePath, refusedPath } from "../trunk/index.ts";
import { checkedWrite } from "../workspace/option-schemas.ts";
import { bytesOfContent, entryViews } from "./content.ts";

const CODES: Record<string, ErrorCode> = {
  EEXIST: "already_exists",
  ENOTEMPTY: "already_exists",
  EACCES: "denied",
  EPERM: "denied",
  EROFS: "denied",
  ERR_FS_FILE_TOO_LARGE: "limit_exceeded",
};

/** The files of a real folder. Paths are relative to it, and may not lead out of it, even through a symbolic link. */
export class Folder {
  constructor(
    /** Absolute. */
    readonly path: string,
  ) {}

  read(path: string): Promise<Buffer>;
  read(path: string, encoding: BufferEncoding): Promise<string>;
  read(path: string, encoding?: BufferEncoding): Promise<Buffer | string> {
    return this.#mapErrors(path, async () => readFile(await this.#resolve(path), { encoding }));
  }

  /** Creates or replaces a file, and creates its parent folders. */
  write(path: string, content: string | Uint8Array, options?: WriteOptions): Promise<void> {
    return this.#mapErrors(path, async () => {
      const { executable } = checkedWrite(options);
      const [bytes, file] = [bytesOfContent(content), await this.#resolve(path)];
      await mkdir(dirname(file), { recursive: true });
      await writeFile(file, bytes);
      if (executable === undefined) return;
      const { mode } = await lstat(file);
      await chmod(file, executable ? mode | ((mode & 0o444) >> 2) : mode & ~0o111);
    });
  }

  /** What a folder holds, ignored files too. */
  list(path = "", page?: PageOptions): Promise<List<Entry>> {
    return this.#mapErrors(path, async () => {
      const names = parsePath(path);
      const found = (await readdir(await this.#resolve(path), { withFileTypes: true }))
        .filter(({ name }) => name !== ".git" && [...names, name].join("/") !== LOCAL_FOLDER)
        .map((entry): [string, Entry["type"]] => [
          entry.name,
          entry.isDirectory() ? "directory" : entry.isSymbolicLink() ? "symlink" : "file",
        ]);
      return pageOf(entryViews(names, found), page);
    });
  }

  exists(path: string): Promise<boolean> {
    return this.#mapErrors(path, async () => {
      if (parsePath(path).length === 0) return true;
      return lstat(await this.#resolveParent(path)).then(
        () => true,
        (error: unknown) => (isMissing(error) ? false : Promise.reject(error)),
      );
    });
  }

  /** Copies a file, or a folder with all that it holds. */
  copy(from: string, to: string): Promise<void> {
    return this.#mapErrors(from, async () =>
      cp(await this.#resolveParent(from), await this.#resolveParent(to), { recursive: true, verbatimSymlinks: true }),
    );
  }

  move(from: string, to: string): Promise<void> {
    return this.#mapErrors(from, async () => {
      const [source, target] = [await this.#resolveParent(from), await this.#resolveParent(to)];
      await lstat(source);
      await mkdir(dirname(target), { recursive: true });
      await rename(source, target);
    });
  }

  /** Creates its parent folders too. Git does not keep a folder that is empty. */
  mkdir(path: string): Promise<void> {
    return this.#mapErrors(path, async () => void (await mkdir(await this.#resolve(path), { recursive: true })));
  }

  /** Removes a file, or a folder with all that it holds. */
  remove(path: string): Promise<void> {
    return this.#mapErrors(path, async () => rm(await this.#resolveParent(path), { recursive: true }));
  }

  /** The real path, with every symbolic link followed. */
  async #resolve(path: string): Promise<string> {
    return this.#requireInside(path, await resolveLinks(join(this.path, ...parsePath(path))));
  }

  /** The real path, except that a symbolic link in the last component is not followed. */
  async #resolveParent(path: string): Promise<string> {
    const named = join(this.path, ...parseInnerPath(path));
    return this.#requireInside(path, join(await resolveLinks(dirname(named)), basename(named)));
  }

  #requireInside(path: string, real: string): string {
    const names = relative(this.path, real).split(sep);
    if (
      names[0] === ".." ||
      names.some((name) => isAliasOf(".git", name)) ||
      `${names.join("/")}/`.startsWith(`${LOCAL_FOLDER}/`)
    ) {
      throw refusedPath(path, "it leads out of the mount, or into its repository");
    }
    return real;
  }

  async #mapErrors<Result>(path: string, work: () => Promise<Result>): Promise<Result> {
    try {
      return await work();
    } catch (cause) {
      const code = systemCode(cause);
      if (cause instanceof TrunksError || code === undefined) throw cause;
      if (code === "ENOENT") throw missingPath(path, this.path);
      const isMisuse = /^(EISDIR|ENOTDIR|EINVAL|ELOOP|ENAMETOOLONG|ERR_FS_)/.test(code);
      throw new TrunksError(CODES[code] ?? (isMisuse ? "invalid" : "storage_failed"), messageOf(cause), {
        data: { path },
        cause,
      });
    }
  }
}

/** Like `realpath`, for a path or a link's target that need not exist. */
async function resolveLinks(path: string): Promise<string> {
  try {
    return await realpath(path);
  } catch (error) {
    if (!isMissing(error)) throw error;
    const folder = await resolveLinks(dirname(path));
    const link = await readlink(path).catch(() => undefined);
    if (link === undefined) return join(folder, basename(path));
    // A dangling link with ".." cannot be resolved safely, so it is treated as missing.
    if (link.split("/").includes("..")) throw error;
    return resolveLinks(resolve(folder, link));
  }
}
