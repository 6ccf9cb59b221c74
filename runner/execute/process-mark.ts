import { readFileSync } from "node:fs";
import { delimiter } from "node:path";
import { findProgram } from "./programs.ts";

// A job's processes carry two marks, so that they can be found after they have left their session. One is a variable.
// But a daemon may start with an empty environment, or overwrite it to set its title, as nginx and Redis do. So the
// other is the soft limit on file locks: every child inherits it, /proc shows it, and Linux has not enforced it since 2.4.

export const TRACKING_VARIABLE = "RUNNER_TRACKING_ID";

const LOCKS_LIMIT = /^Max file locks +(\S+) +(\S+)/m;

/** The command prefix that puts the job's mark into a process's limits. Empty where that is not possible. */
export function markingWords(jobId: string): string[] {
  if (LOCKS_LIMIT.exec(readProc(process.pid, "limits"))?.[2] !== "unlimited") return [];
  const prlimit = findProgram("prlimit", ["/usr/bin", "/bin", process.env.PATH].join(delimiter));
  return prlimit ? [prlimit, `--locks=${limitOf(jobId)}:`, "--"] : [];
}

export function hasMark(pid: number, jobId: string): boolean {
  return (
    LOCKS_LIMIT.exec(readProc(pid, "limits"))?.[1] === limitOf(jobId) ||
    readProc(pid, "environ").includes(`${TRACKING_VARIABLE}=${jobId}\0`)
  );
}

/** 60 bits of the id, as a number far above any limit that someone would set for its own sake. */
function limitOf(jobId: string): string {
  return BigInt(`0x1${jobId.slice(1)}`).toString();
}

/** Returns "" if the process has exited or belongs to another user. */
export function readProc(pid: number, file: string): string {
  try {
    return readFileSync(`/proc/${pid}/${file}`, "latin1");
  } catch {
    return "";
  }
}
