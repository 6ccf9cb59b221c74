import { realWorld, type World } from "../../world.ts";

/** Smaller files are saved at every change. */
export const PACED_BYTES = 256 * 1024;
/** A file that never stops changing is saved at about this rate, but at least once in `MAX_WAIT_MS`. */
const BYTES_PER_MS = 128;
const MAX_WAIT_MS = 60_000;
/** How long a file must stay unchanged to count as finished. This doubles each time that it proves too short. */
const QUIET_MS = 2000;

interface PacedFile {
  savedVersion: string;
  savedAt: number;
  seenVersion: string;
  seenAt: number;
  quietMs: number;
}

/**
 * Decides which big files a save leaves at their last saved version. Each save uploads a changed file whole, so a log
 * that is being appended to would otherwise be uploaded every second. Other files are not held up by it.
 */
export class SavePacer {
  readonly #files = new Map<string, PacedFile>();

  constructor(private readonly world: Pick<World, "elapsed"> = realWorld) {}

  /** Whether this version of a file can wait. If not, the caller must save it now. `isUrgent` lets nothing wait. */
  defers(path: string, { size, version }: { size: number; version: string }, isUrgent: boolean): boolean {
    const now = this.world.elapsed();
    const file = this.#files.get(path);
    if (size < PACED_BYTES) {
      this.#files.delete(path);
      return false;
    }
    if (file?.savedVersion === version) return false;
    let quietMs = QUIET_MS;
    if (file) {
      if (file.seenVersion !== version) {
        if (now - file.seenAt > MAX_WAIT_MS) file.quietMs = QUIET_MS;
        file.seenVersion = version;
        file.seenAt = now;
      }
      const isQuiet = now - file.seenAt >= file.quietMs;
      const isOverdue = now - file.savedAt >= Math.min(size / BYTES_PER_MS, MAX_WAIT_MS);
      if (!isUrgent && !isQuiet && !isOverdue) return true;
      quietMs = isQuiet ? 2 * file.quietMs : file.quietMs;
    }
    this.#files.set(path, { savedVersion: version, savedAt: now, seenVersion: version, seenAt: now, quietMs });
    return false;
  }

  /** Call this when the versions that were saved are no longer at hand. Every file is then saved at its next change. */
  reset(): void {
    this.#files.clear();
  }
}
