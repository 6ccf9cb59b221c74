import type { FileEntryWithStats, SFTPWrapper, Stats } from "ssh2";
import { hasCode, isMissing, messageOf, systemCode, TrunksError } from "../../../errors.ts";
import type { Location } from "../../location.ts";
import type { Backend, BackendContext } from "../backend.ts";
import { type Disk, type DiskFileStats, FolderBackend, type OpenFile } from "../folder.ts";
import { loginOf, type SshLogin } from "./login.ts";
import { type Done, SftpSession } from "./session.ts";

/** What every server takes in one packet. Many are sent at once, so that a long link stays full. */
const PACKET_BYTES = 31 * 1024;

/** The protocol's status codes. `FAILURE` is all that it can say of a name that is taken, or of a full disk. */
const CODES: Record<number, string> = {
  2: "ENOENT",
  3: "EACCES",
  4: "FAILURE",
  // "Bad message", which OpenSSH also says of a name that is too long, and of a folder that cannot be flushed.
  5: "EINVAL",
  8: "ENOSYS",
  11: "FAILURE",
};

/** Our code for an extension that the server did not announce, so that it was never asked. */
const NOT_OFFERED = "NOT_OFFERED";

type Request<Result> = (sftp: SFTPWrapper, done: Done<Result>) => void;

export async function openSftpBackend(location: Location, context: BackendContext): Promise<Backend> {
  // A relative path begins at the user's home.
  const root = /^~(\/|$)/.test(location.path) ? location.path.slice(2) || "." : `/${location.path}`;
  return new FolderBackend(new SftpDisk(await loginOf(location, context), context.timeout), root, context.established);
}

class SftpDisk implements Disk {
  private session: SftpSession | undefined;

  constructor(
    private readonly login: SshLogin,
    private readonly timeout: number,
  ) {}

  async open(path: string, mode: "r" | "wx"): Promise<OpenFile> {
    const session = this.connected();
    return fileOf(session, await call<Buffer>(session, (sftp, done) => sftp.open(path, mode, done)));
  }

  async stat(path: string): Promise<DiskFileStats> {
    return factsOf(await this.call<Stats>((sftp, done) => sftp.stat(path, done)));
  }

  async readFolder(path: string): Promise<string[]> {
    const entries = await this.call<FileEntryWithStats[]>((sftp, done) => sftp.readdir(path, done));
    return entries.map(({ filename, attrs }) => (attrs.isDirectory() ? `${filename}/` : filename));
  }

  async makeFolder(path: string): Promise<void> {
    await this.call((sftp, done) => sftp.mkdir(path, done)).catch(async (error) => {
      if (!isRefusal(error)) throw error;
      // If the folder is not there after all, the file that is opened in it next says so.
      if (systemCode(error) !== "FAILURE" && !(await this.exists(path))) throw error;
    });
  }

  removeFolder(path: string): Promise<void> {
    return this.call((sftp, done) => sftp.rmdir(path, done));
  }

  /**
   * SFTP has no request for this, but OpenSSH can open and flush a folder like a file. A server that cannot do so is
   * tolerated. A flush that is attempted and fails is an error, because the names are then not durable.
   */
  async flushFolder(path: string): Promise<void> {
    const unlessUnable = (error: unknown): undefined => {
      if (hasCode(error, "unavailable")) throw error;
    };
    const folder = await this.open(path, "r").catch(unlessUnable);
    await folder
      ?.flush()
      .catch((error) => (systemCode(error) === "FAILURE" ? Promise.reject(error) : unlessUnable(error)))
      .finally(() => void folder.close().catch(() => {}));
  }

  async remove(path: string): Promise<void> {
    return this.call((sftp, done) => sftp.unlink(path, done));
  }

  async replace(from: string, to: string): Promise<void> {
    try {
      await this.call((sftp, done) => sftp.ext_openssh_rename(from, to, done));
    } catch (error) {
      if (!isUnsupported(error)) throw error;
      // With nothing but the plain rename, a key is missing for a moment while it is replaced.
      while (!(await this.tryToName(to, (sftp, done) => sftp.rename(from, to, done)))) {
        await this.remove(to).catch((again) => (isMissing(again) ? undefined : Promise.reject(again)));
      }
    }
  }

  /**
   * Falls back to a plain rename only if the server does not offer hard links at all. Where OpenSSH cannot link, its
   * rename checks first and renames afterwards. Two machines could both win, and the probe would not notice, because
   * requests on one connection do not race.
   */
  async link(from: string, to: string): Promise<boolean> {
    try {
      return await this.tryToName(to, (sftp, done) => sftp.ext_openssh_hardlink(from, to, done));
    } catch (error) {
      if (["EACCES", "ENOSYS"].includes(systemCode(error) ?? "")) {
        throw new TrunksError("unsupported", "the server allows no hard links");
      }
      if (systemCode(error) !== NOT_OFFERED) throw error;
      return this.tryToName(to, (sftp, done) => sftp.rename(from, to, done));
    }
  }

  async close(): Promise<void> {
    this.session?.close();
  }

  /** Makes a request that gives a file the name `to`, and tells whether that was free. */
  private async tryToName(to: string, request: Request<void>): Promise<boolean> {
    try {
      await this.call(request);
      return true;
    } catch (error) {
      if (!isRefusal(error)) throw error;
      if (await this.exists(to)) return false;
      // Whatever held the name may have been deleted since.
      throw systemCode(error) === "FAILURE" ? new TrunksError("unavailable", messageOf(error)) : error;
    }
  }

  private exists(path: string): Promise<boolean> {
    return this.stat(path).then(
      () => true,
      (error) => (isMissing(error) ? false : Promise.reject(error)),
    );
  }

  private connected(): SftpSession {
    if (!this.session || this.session.isBroken) this.session = new SftpSession(this.login, this.timeout);
    return this.session;
  }

  private call<Result = void>(request: Request<Result>): Promise<Result> {
    return call(this.connected(), request);
  }
}

function isRefusal(error: unknown): boolean {
  return systemCode(error) === "FAILURE" || systemCode(error) === "EACCES";
}

function isUnsupported(error: unknown): boolean {
  return systemCode(error) === NOT_OFFERED || systemCode(error) === "ENOSYS";
}

/** Fails with the codes that a local disk would. */
function call<Result = void>(session: SftpSession, request: Request<Result>): Promise<Result> {
  return session.call(request).catch((error) => {
    if (error instanceof TrunksError) throw error;
    const code = /does not support/.test(messageOf(error)) ? NOT_OFFERED : CODES[error.code];
    if (!code) throw new TrunksError("unavailable", messageOf(error));
    const hint = code === "FAILURE" ? ", as it does when its disk is full" : "";
    throw Object.assign(new Error(`the server answered "${messageOf(error)}"${hint}`), { code });
  });
}

function factsOf(stats: Stats): DiskFileStats {
  return { isFile: !stats.isDirectory(), size: stats.size, modified: new Date(stats.mtime * 1000) };
}

function fileOf(session: SftpSession, handle: Buffer): OpenFile {
  return {
    stat: async () => factsOf(await call<Stats>(session, (sftp, done) => sftp.fstat(handle, done))),
    async read(into, position) {
      const reads = packetsOf(into).map(({ at, length }) =>
        call<number>(session, (sftp, done) => sftp.read(handle, into, at, length, position + at, done)),
      );
      const counts = await Promise.all(reads);
      // A server may send less than was asked for, and what follows a gap does not count.
      const short = counts.findIndex((count) => count < PACKET_BYTES);
      return short < 0 ? into.length : short * PACKET_BYTES + (counts[short] ?? 0);
    },
    async write(bytes, position) {
      const writes = packetsOf(bytes).map(({ at, length }) =>
        call(session, (sftp, done) => sftp.write(handle, bytes, at, length, position + at, done)),
      );
      await Promise.all(writes);
    },
    flush: () =>
      call(session, (sftp, done) => sftp.ext_openssh_fsync(handle, done)).catch((error) => {
        if (!isUnsupported(error)) throw error;
      }),
    close: () => call(session, (sftp, done) => sftp.close(handle, done)),
  };
}

function packetsOf({ length }: Buffer): { at: number; length: number }[] {
  return Array.from({ length: Math.ceil(length / PACKET_BYTES) }, (_, index) => ({
    at: index * PACKET_BYTES,
    length: Math.min(PACKET_BYTES, length - index * PACKET_BYTES),
  }));
}
