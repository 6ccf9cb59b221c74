import { createHash } from "node:crypto";
import { mkdirSync, readdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";

const MAX_FILES = 512;

/** Small files on this machine about one repo, such as its last known head. They are optional, so nothing here throws. */
export class HeadCache {
  readonly #folder: string;
  readonly #prefix: string;

  constructor(folder: string, url: string) {
    this.#folder = folder;
    this.#prefix = join(folder, createHash("sha256").update(url).digest("hex").slice(0, 32));
  }

  read(name: string): Buffer | undefined {
    try {
      return readFileSync(`${this.#prefix}.${name}`);
    } catch {
      return undefined;
    }
  }

  /** False if the folder is full or read-only. */
  write(name: string, bytes: Buffer): boolean {
    const path = `${this.#prefix}.${name}`;
    try {
      mkdirSync(this.#folder, { recursive: true, mode: 0o700 });
      writeFileSync(`${path}.${process.pid}`, bytes);
      renameSync(`${path}.${process.pid}`, path);
      this.#trim();
      return true;
    } catch {
      return false;
    }
  }

  remove(name: string): void {
    try {
      rmSync(`${this.#prefix}.${name}`, { force: true });
    } catch {
      // The folder is read-only.
    }
  }

  #trim(): void {
    const names = readdirSync(this.#folder);
    if (names.length <= MAX_FILES) return;
    const files = names.map((name) => join(this.#folder, name)).map((path) => ({ path, time: statSync(path).mtimeMs }));
    for (const { path } of files.sort((a, b) => b.time - a.time).slice(MAX_FILES / 2)) rmSync(path, { force: true });
  }
}
