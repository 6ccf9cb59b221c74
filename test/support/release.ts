import { execFileSync, spawnSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { beforeAll, beforeEach } from "vitest";
import { commandFolder, packageRoot } from "../../lib/installation.ts";
import type { Shell } from "./machine.ts";

const FIRST_RELEASE = "6b06215";
const INSTALL_TIMEOUT_MS = 900_000;

/**
 * Installs the first release from Git history before a file's tests. Where that history is absent they are skipped, and
 * under CI they fail. `old` gives the same user in the same folder, with that release's commands in place of today's.
 */
export function firstRelease() {
  const folder = join(packageRoot(), ".servers", "releases", FIRST_RELEASE);
  const isInHistory = spawnSync("git", ["cat-file", "-e", FIRST_RELEASE], { cwd: packageRoot() }).status === 0;
  const absent = `This clone lacks the commit ${FIRST_RELEASE}, so the first release is not tested. Run: git fetch --unshallow`;
  beforeAll(() => {
    if (isInHistory) install(FIRST_RELEASE, folder);
    else if (process.env.CI) throw new Error(absent);
    else console.warn(absent);
  }, INSTALL_TIMEOUT_MS);
  beforeEach(({ skip }) => skip(!isInHistory, absent));
  const old = (shell: Shell) => {
    const others = (shell.env.PATH ?? "").split(delimiter).filter((entry) => entry !== commandFolder());
    return shell.with({ PATH: [join(folder, "dist", "bin"), ...others].join(delimiter) });
  };
  return { folder, old };
}

/** It is built with the dependencies that it was released with. */
function install(commit: string, folder: string) {
  if (existsSync(folder)) return;
  // Several test files may get here at once. Each builds in a folder of its own, and the first to finish wins.
  mkdirSync(dirname(folder), { recursive: true });
  const staging = mkdtempSync(`${folder}-`);
  const archive = execFileSync("git", ["archive", commit], { cwd: packageRoot(), maxBuffer: 256 * 1024 * 1024 });
  execFileSync("tar", ["-x"], { cwd: staging, input: archive });
  // npm keeps the user's registry settings and cache, but nothing that `npm run` has set for this checkout.
  const inherited = Object.entries(process.env).filter(([name]) => !/^(npm_|INIT_CWD|NODE_ENV|XDG_)/.test(name));
  const env = { ...Object.fromEntries(inherited), HOME: process.env.TEST_REAL_HOME };
  execFileSync("npm", ["ci", "--no-audit", "--no-fund", "--loglevel=error"], { cwd: staging, env });
  // Everything is bundled, and the test servers among the dependencies take over a gigabyte.
  rmSync(join(staging, "node_modules"), { recursive: true });
  // The linter would refuse a second configuration inside the checkout.
  rmSync(join(staging, "biome.json"));
  try {
    renameSync(staging, folder);
  } catch (error) {
    if (!existsSync(folder)) throw error;
    rmSync(staging, { recursive: true });
  }
}
