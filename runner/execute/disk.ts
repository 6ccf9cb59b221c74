import { randomUUID } from "node:crypto";
import { accessSync, constants, mkdirSync, rmSync, statfsSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { messageOf } from "../../lib/errors.ts";
import { formatBytes } from "../../lib/text.ts";

/** With less free space hardly a checkout would fit, so the disk counts as full. A tiny disk needs only a tenth free. */
const MIN_FREE_BYTES = 32 * 1024 * 1024;
const MIN_FREE_FILES = 256;

/** Why this machine has no room for a job now, if it has none. */
export function diskProblem(workFolder: string): string | undefined {
  return writeProblem(workFolder) ?? spaceProblem(workFolder) ?? spaceProblem(tmpdir());
}

/** Whether an error from Node, or from a program that the runner started, means that the disk is full. */
export function isDiskFullError(error: unknown): boolean {
  return /\b(ENOSPC|EDQUOT)\b|No space left on device|Disk quota exceeded/.test(messageOf(error));
}

/** Only a write shows a quota that is used up, or a file system that has turned read-only. */
function writeProblem(folder: string): string | undefined {
  const probe = join(folder, `probe-${randomUUID()}`);
  try {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    try {
      writeFileSync(probe, Buffer.alloc(4096));
    } finally {
      rmSync(probe, { force: true });
    }
    return undefined;
  } catch (error) {
    const cause = messageOf(error).replace(probe, folder);
    return isDiskFullError(error) ? `the disk of ${folder} is full` : `${folder} cannot be written to: ${cause}`;
  }
}

function spaceProblem(folder: string): string | undefined {
  try {
    // A temporary folder that is read-only or absent by design says nothing about the disk.
    accessSync(folder, constants.W_OK);
    const { bsize, blocks, bfree, bavail, files, ffree } = statfsSync(folder);
    const free = (process.getuid?.() === 0 ? bfree : bavail) * bsize;
    const needed = Math.min(MIN_FREE_BYTES, (blocks * bsize) / 10);
    if (free < needed) return `the disk of ${folder} is full, with under ${formatBytes(Math.ceil(needed))} free`;
    const lacksInodes = ffree < Math.min(MIN_FREE_FILES, files / 10);
    return lacksInodes ? `the disk of ${folder} is full: it is out of inodes` : undefined;
  } catch {
    return undefined;
  }
}
