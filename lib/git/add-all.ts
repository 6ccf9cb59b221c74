/**
 * What the Python package `trunks` keeps in a `.trunks` folder: its database, which holds the storage's credentials,
 * its webhooks with their secrets, its logs and sockets, and in a home folder its profiles. The rest of such a folder,
 * such as `workflows`, is the user's.
 */
const STATE_NAMES = [
  "*.trunk",
  "*.trunk-wal",
  "*.trunk-shm",
  "*.trunk-journal",
  ".*.trunk.status-stat.json*",
  "webhooks.json",
  ".webhooks.json.tmp.*",
  "audit.log",
  "runtime",
  "config",
  "active",
  "repos",
  "store",
];

const STATE_GLOBS = STATE_NAMES.flatMap((name) => [`**/.trunks/${name}`, `**/.trunks/${name}/**`]);

/** Pathspecs for those files. */
export const STATE_FILES = STATE_GLOBS.map((glob) => `:(top,glob)${glob}`);

const STATE_PATH = new RegExp(
  `(^|/)\\.trunks/(${STATE_NAMES.map((name) => name.replaceAll(".", "\\.").replaceAll("*", "[^/]*")).join("|")})(/|$)`,
);

export function isStateFile(path: string): boolean {
  return STATE_PATH.test(path);
}

/** The exit status of a Git command that was given a flag that it does not know. */
const UNKNOWN_FLAG = 129;

/**
 * Stages every change that is not ignored, also outside a sparse checkout, and none to a state file of the Python
 * `trunks`. `run` starts Git without throwing for its status. `except` has paths from the top that stay as they are
 * staged. Gives the outcome of `git add`.
 */
export async function addAll<Outcome extends { status: number; stdout: string }>(
  run: (args: string[]) => Promise<Outcome>,
  flags: readonly string[] = [],
  except: readonly string[] = [],
): Promise<Outcome> {
  // A plain `git add` may have staged some. Asking first saves a rewrite of the index.
  const staged = await run(["diff", "--cached", "--quiet", "--diff-filter=d", "--", ...STATE_FILES]);
  if (staged.status === 1) {
    const reset = await run(["reset", "--quiet", "--", ...STATE_FILES]);
    if (reset.status !== 0) return reset;
  }
  // One that was committed by mistake can still be deleted.
  const { stdout } = await run(["ls-files", "-z", "--deleted", "--", ...STATE_FILES]);
  if (stdout !== "") await run(["update-index", "--remove", "--", ...stdout.split("\0").slice(0, -1)]);
  const paths = ["--", ":/", ...STATE_GLOBS.map((glob) => `:(top,exclude,glob)${glob}`)];
  for (const path of except) paths.push(`:(top,exclude,literal)${path}`);
  const outcome = await run(["add", "--all", "--sparse", ...flags, ...paths]);
  // Git before 2.34 has no --sparse, and adds new files outside the sparse checkout without it.
  return outcome.status === UNKNOWN_FLAG ? run(["add", "--all", ...flags, ...paths]) : outcome;
}
