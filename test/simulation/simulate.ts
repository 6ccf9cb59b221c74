import { execFile } from "node:child_process";
import { readFile } from "node:fs/promises";
import { join, relative } from "node:path";
import { promisify } from "node:util";
import { build, type Plugin } from "esbuild";
import { mapConcurrently } from "../../lib/concurrently.ts";
import { packageRoot } from "../../lib/installation.ts";
import { withScratch } from "../../lib/scratch.ts";

type Edit = [file: string, before: string, after: string];

/** Each takes one safeguard out of the real source, to show that the simulation would notice its loss. */
export const SAFEGUARDS = {
  /** A push that was planned before a collection lands all the same. */
  "plan-again": [
    ["lib/trunk/push.ts", "state.epoch === epoch ?", "true ?"],
    ["lib/trunk/push.ts", '{ type: "push", epoch,', '{ type: "push", epoch: state.epoch,'],
  ],
  /** A collection does not look at the pushes that landed while it worked. */
  "start-again": [["lib/trunk/upkeep/collect.ts", "!(await pushes.areSafe())", "false"]],
  /** A writer that is told that its entry exists does not look whether it is its own. */
  "read-back": [["lib/journal/journal.ts", "winner && !winner.equals(entry.bytes)", "winner"]],
  /** An entry is written over whatever has its number. */
  "create-if-absent": [
    [
      "lib/journal/journal.ts",
      "await store.create(entryKey(entry.number), entry.bytes)",
      "!(await store.write(entryKey(entry.number), entry.bytes))",
    ],
  ],
  /** A writer carries on in a copy that has stopped being the primary. */
  "one-primary": [["lib/trunk/writer.ts", "this.#copyId !== undefined && this.#copyId !== primary", "false"]],
  /** A reader takes an absent entry for the end of the journal, without a look at the one after it. */
  "look-past": [["lib/journal/journal.ts", "const LOOKAHEAD = 2;", "const LOOKAHEAD = 1;"]],
  /** A reader whose last entry has been replaced by another says nothing. */
  "notice-rollback": [["lib/journal/read.ts", "same ? same.hash !== hash :", "same ? false :"]],
  /** A push that was planned before a restore lands all the same. */
  "stop-at-rollback": [["lib/trunk/writer.ts", "journal.rolledBackFrom !== this.#rolledBackFrom", "false"]],
  /** A reader follows a repair that gave up refs as if it were any other entry. */
  "report-rebuild": [["lib/journal/read.ts", "number < this.#rebuiltAt &&", "false &&"]],
} satisfies Record<string, Edit[]>;

export interface Simulation {
  first: number;
  count: number;
  processes?: number;
  without?: keyof typeof SAFEGUARDS;
  onProgress?(schedules: number): void;
}

export interface Verdict {
  counts: Record<string, number>;
  failure?: string;
  /** Of the last schedule. */
  fingerprint?: string;
}

const BATCH = 5000;

/** Bundles the simulation with the product's source, and plays it in processes of its own. */
export function simulate({ first, count, processes = 1, without, onProgress }: Simulation): Promise<Verdict> {
  return withScratch(async (folder) => {
    const outfile = join(folder, "simulation.mjs");
    await build({
      absWorkingDir: packageRoot(),
      entryPoints: ["test/simulation/worker.ts"],
      outfile,
      bundle: true,
      format: "esm",
      platform: "node",
      external: ["*.node"],
      mainFields: ["module", "main"],
      banner: { js: 'const require = (await import("node:module")).createRequire(import.meta.url);' },
      plugins: [editing(without ? SAFEGUARDS[without] : [])],
    });
    const verdict: Verdict = { counts: {} };
    const starts = Array.from({ length: Math.ceil(count / BATCH) }, (_, index) => index * BATCH);
    await mapConcurrently(starts, processes, async (start) => {
      if (verdict.failure) return;
      const { stdout } = await promisify(execFile)(process.execPath, [
        "--max-semi-space-size=64",
        outfile,
        `${first + start}`,
        `${Math.min(BATCH, count - start)}`,
      ]);
      const { counts, failure, fingerprint }: Verdict = JSON.parse(stdout);
      for (const [what, times] of Object.entries(counts)) verdict.counts[what] = (verdict.counts[what] ?? 0) + times;
      Object.assign(verdict, { failure: verdict.failure ?? failure, fingerprint });
      onProgress?.(verdict.counts.schedules ?? 0);
    });
    return verdict;
  });
}

function editing(edits: Edit[]): Plugin {
  return {
    name: "editing",
    setup({ onLoad }) {
      // Segments this small are joined in memory, and a real disk would make the order of events vary.
      onLoad({ filter: /lib[\\/]scratch\.ts$/ }, () => ({
        contents: 'export const withScratch = (work) => work("");',
      }));
      onLoad({ filter: /\.ts$/ }, async ({ path }) => {
        let contents = await readFile(path, "utf8");
        for (const [file, before, after] of edits) {
          if (relative(packageRoot(), path) !== join(file)) continue;
          if (!contents.includes(before)) throw new Error(`${file} no longer holds: ${before}`);
          contents = contents.replace(before, after);
        }
        return { contents, loader: "ts" };
      });
    },
  };
}
