import type { Command } from "commander";
import { messageOf, TrunksError } from "../lib/errors.ts";
import type { GitHubMirror } from "../lib/github/mirror.ts";
import { describeRef, isFailure, type MirrorReport } from "../lib/github/report.ts";
import { findServer, repositoryOn } from "../lib/github/server.ts";
import type { MirrorOptions } from "../lib/github/sync-context.ts";
import { plural } from "../lib/text.ts";
import { realWorld } from "../lib/world.ts";
import { asUsage, type JsonFlag, type RepoFlags, repeated, wholeNumber, withJson, withRepo } from "./options.ts";
import { complain, note, print, printable } from "./print.ts";

interface MirrorFlags extends RepoFlags, JsonFlag {
  to: string;
  branch?: string[];
  tag?: string[];
  pr?: boolean;
  base?: string;
  title?: string;
  body?: string;
  draft?: boolean;
  label?: string[];
  reviewer?: string[];
  requireSuccess?: boolean;
  pull?: boolean;
  watch?: boolean;
  interval: number;
  dryRun?: boolean;
  githubServerUrl?: string;
  githubApiUrl?: string;
}

export function addMirrorCommands(program: Command): void {
  const group = program.command("mirror").description("mirror a repo to another host");
  withJson(withRepo(group.command("github")))
    .description("push branches to GitHub, open pull requests, and bring back what is merged")
    .usage("--to <owner/repo> [options]")
    .requiredOption("--to <owner/repo>", "the repository on GitHub")
    .option("--branch <glob>", "send these branches; repeatable (default: all)", repeated)
    .option(
      "--tag <glob>",
      "send these tags; repeatable (default: those in the history of the branches sent)",
      repeated,
    )
    .option("--require-success", "send only what has runs, all of them green")
    .option("--pr", "open or update a pull request for each branch")
    .option("--base <branch>", "the branch that pull requests go to (default: GitHub's default branch)")
    .option("--title <text>", "the pull requests' title (default: from the commits)")
    .option("--body <text>", "the pull requests' body (default: from the commits)")
    .option("--draft", "open pull requests as drafts")
    .option("--label <name>", "put this label on pull requests; repeatable", repeated)
    .option("--reviewer <name>", "ask this user, or org/team, to review new pull requests; repeatable", repeated)
    .option("--pull", "fast-forward the trunk to what is on GitHub: the base, and the branches chosen")
    .option("--watch", "go on, as pushes arrive and runs end")
    .option("--interval <seconds>", "with --watch, how often to look for news on GitHub", wholeNumber, 10)
    .option("--dry-run", "show what would be done")
    .option("--github-server-url <url>", "a GitHub Enterprise (default: GITHUB_SERVER_URL, or github.com)")
    .option("--github-api-url <url>", "its API, if not in the usual place (default: GITHUB_API_URL)")
    .addHelpText("after", "\nThe token comes from GITHUB_TOKEN or GH_TOKEN.")
    .action(mirrorToGitHub);
}

async function mirrorToGitHub(flags: MirrorFlags): Promise<void> {
  const options = asUsage(() => optionsOf(flags));
  const [{ usingTrunk }, { usingMirror }, { findOwnRun }] = await Promise.all([
    import("./lazy-trunk.ts"),
    import("../lib/github/mirror.ts"),
    import("../lib/github/results.ts"),
  ]);
  await usingTrunk(flags, (trunk) =>
    usingMirror(trunk, { ...options, ownRun: findOwnRun(trunk.name) }, (mirror) =>
      (flags.watch ? watch : once)(mirror, flags),
    ),
  );
}

function optionsOf(flags: MirrorFlags): MirrorOptions {
  const { title, body, draft = false, label: labels = [], reviewer: reviewers = [] } = flags;
  if (!flags.pr && (title || body || draft || labels.length > 0 || reviewers.length > 0)) {
    throw new TrunksError("usage", "--title, --body, --draft, --label and --reviewer need --pr.");
  }
  return {
    github: repositoryOn(findServer({ serverUrl: flags.githubServerUrl, apiUrl: flags.githubApiUrl }), flags.to),
    token: (process.env.GITHUB_TOKEN || process.env.GH_TOKEN)?.trim(),
    branches: flags.branch,
    tags: flags.tag,
    base: flags.base,
    pullRequests: flags.pr ? { title: title || undefined, body, draft, labels, reviewers } : undefined,
    requireSuccess: flags.requireSuccess ?? false,
    pull: flags.pull ?? false,
    dryRun: flags.dryRun ?? false,
  };
}

async function once(mirror: GitHubMirror, flags: MirrorFlags): Promise<void> {
  // Each ref takes seconds, so its result is printed as soon as it is known.
  const report = await mirror.sync((ref) => {
    if (!flags.json) console.log(printable(describeRef(ref, flags.dryRun ?? false)));
  });
  if (flags.json || report.refs.length === 0) print(report, flags, describe);
  const failed = report.refs.filter(isFailure).length;
  if (failed > 0) throw new TrunksError("github_failed", `${plural(failed, "ref")} could not be mirrored in full.`);
}

async function watch(mirror: GitHubMirror, flags: MirrorFlags): Promise<void> {
  const { watchMirror } = await import("../lib/github/watch.ts");
  const stop = new AbortController();
  for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => stop.abort());
  note(`Mirroring to ${flags.to} as pushes arrive. Stop with Ctrl-C.`);
  await watchMirror(mirror, {
    world: realWorld,
    intervalMs: flags.interval * 1000,
    signal: stop.signal,
    onReport: (report) => console.log(flags.json ? JSON.stringify(report) : printable(describe(report))),
    onError: (error) => complain(`${messageOf(error)} Trying again.`),
  });
}

function describe({ refs, dry_run }: MirrorReport): string {
  return refs.map((report) => describeRef(report, dry_run)).join("\n") || "No branch or tag matches.";
}
