// A folder has two spellings: the system's, and the `path` of a location, which has only forward slashes and lacks the
// first. So `/srv/code` is `srv/code`, `C:\code` is `C:/code`, and `\\server\share\code` is `/server/share/code`.
import system, { type PlatformPath } from "node:path";

const DRIVE = /^[a-z]:(\/|$)/i;

/** The absolute folder that a location's path names. */
export function systemFolder(path: string, { sep, resolve }: PlatformPath = system): string {
  // To Windows a bare `C:` is the current folder on that drive.
  return resolve(sep === "\\" && DRIVE.test(path) ? `${path}/` : `/${path}`);
}

/** The location's path for a folder, which may be relative. */
export function locationPath(folder: string, { resolve }: PlatformPath = system): string {
  return resolve(folder)
    .replaceAll("\\", "/")
    .replace(/^\/|\/$/g, "");
}

/**
 * The location's path for what stands between `://` and the query in a folder's URL, once that is decoded. It is
 * `undefined` if the text begins with a host name, unless this is Windows and `mayNameServer` allows one.
 */
export function pathInUrl(text: string, mayNameServer: boolean, paths: PlatformPath = system): string | undefined {
  const isWindows = paths.sep === "\\";
  let folder = (isWindows ? text.replaceAll("\\", "/") : text).replace(/^localhost(?=\/|$)/, "");
  if (isWindows && DRIVE.test(folder.replace(/^\//, ""))) return locationPath(`${folder.replace(/^\//, "")}/`, paths);
  if (!/^\.{0,2}(\/|$)/.test(folder)) {
    if (!isWindows || !mayNameServer) return undefined;
    folder = `//${folder}`;
  }
  // Some programs write a server's name after five slashes.
  return locationPath(folder.replace(/^\/{3,}/, "//"), paths);
}
