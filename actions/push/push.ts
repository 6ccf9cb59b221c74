import { existsSync } from "node:fs";
import { dirname } from "node:path";
import { info } from "@actions/core";
import { backoffDelay } from "../../lib/backoff.ts";
import { TrunksError } from "../../lib/errors.ts";
import { type PushedRef, parsePushReport } from "../../lib/git/push-report.ts";
import { BRANCHES, shortName, TAGS } from "../../lib/git/ref-name.ts";
import { plural } from "../../lib/text.ts";
import { realWorld } from "../../lib/world.ts";
import { workspace } from "../step/inputs.ts";
import { makeStepFolder, removeFolder } from "../step/step-folder.ts";
import { requireSuccess, StepGit } from "../step/step-git.ts";
import { commitChanges, withIdentity } from "./commit.ts";
import { type Destination, openDestination } from "./destination.ts";
import type { PushInputs } from "./inputs.ts";
import { catchUp, wasRewound } from "./rebase.ts";

export interface Pushed {
  ref: string;
  commit: string;
  pushed: boolean;
}

/** The reasons that Git reports when someone else has moved the branch. */
const LOST_RACE = ["fetch first", "non-fast-forward"];

export async function pushWork(inputs: PushInputs): Promise<Pushed> {
  const git = await withIdentity(await openWorkTree(inputs.folder));
  const ref = inputs.allBranches ? undefined : (inputs.ref ?? (await checkedOutBranch(git)));
  const stepFolder = await makeStepFolder();
  try {
    const destination = await openDestination(inputs, stepFolder);
    if (inputs.message) await commitChanges(git, inputs.message, stepFolder);
    const report = await (ref ? pushBranch(git, destination, ref, inputs) : copyBranches(git, destination, inputs));
    requireAccepted(report, inputs);
    const changed = report.filter(({ outcome }) => outcome === "changed").length;
    info(changed > 0 ? `Pushed ${plural(changed, "ref")}.` : "There is nothing to push.");
    return { ref: ref ?? "", commit: (await headOf(git)) ?? "", pushed: changed > 0 };
  } finally {
    await removeFolder(stepFolder);
  }
}

async function openWorkTree(folder: string): Promise<StepGit> {
  // The workspace of a self-hosted runner may lie inside some other repository.
  const env = { GIT_CEILING_DIRECTORIES: dirname(workspace()) };
  const git = new StepGit(folder, { env, config: { "safe.directory": folder, "protocol.version": "2" } });
  if (existsSync(folder) && (await git.ask(["rev-parse", "--git-dir"]))) return git;
  throw new TrunksError(
    "not_found",
    `${folder} is not a Git repository. Check one out first, or give the input "path".`,
  );
}

async function checkedOutBranch(git: StepGit): Promise<string> {
  const ref = await git.ask(["symbolic-ref", "--quiet", "HEAD"]);
  if (ref) return ref;
  const cause = "No branch is checked out, as in a run for a tag or a pull request.";
  throw new TrunksError("usage", `${cause} Say which branch to push to with the input "branch".`);
}

function headOf(git: StepGit): Promise<string | undefined> {
  return git.ask(["rev-parse", "--verify", "--quiet", "HEAD"]);
}

/** The branch and the tags land together or not at all. */
async function pushBranch(
  git: StepGit,
  destination: Destination,
  ref: string,
  inputs: PushInputs,
): Promise<PushedRef[]> {
  const { lease, force, tags, retries } = inputs;
  const [head, seen] = await Promise.all([
    headOf(git),
    git.ask(["rev-parse", "--verify", "--quiet", destination.seenRef(ref)]),
  ]);
  const flags = ["--atomic", ...(lease ? [`--force-with-lease=${ref}:${lease === true ? (seen ?? "") : lease}`] : [])];
  // With nothing of its own to add, a job must not bring back a branch that was deleted or rewound meanwhile.
  if (!head || (head === seen && !force && typeof lease !== "string")) return send(git, destination, [], [], inputs);

  for (let attempt = 0; ; attempt++) {
    const race = { git, destination, ref, tags };
    const report: PushedRef[] =
      !force && !lease && (await wasRewound(race))
        ? [{ ref, outcome: "rejected", reason: "fetch first" }]
        : await send(git, destination, flags, [`HEAD:${ref}`], inputs);
    const own = report.find((pushed) => pushed.ref === ref);
    if (own?.outcome !== "rejected") await git.ask(["update-ref", destination.seenRef(ref), "HEAD"]);
    if (own?.outcome !== "rejected" || !LOST_RACE.includes(own.reason) || attempt === retries) return report;
    // The jitter keeps jobs that lost the same race from retrying at the same moment.
    await realWorld.sleep(backoffDelay({ first: 100, max: 5000, jitter: 1 }, attempt, realWorld.random()));
    if (!force && (await catchUp(race)) === "already there") {
      return send(git, destination, [], [], inputs);
    }
  }
}

/** A clone has the branches of its `origin` under `refs/remotes/`, and a bare clone as its own. */
async function copyBranches(git: StepGit, destination: Destination, inputs: PushInputs): Promise<PushedRef[]> {
  const [current, head] = await Promise.all([git.ask(["symbolic-ref", "--quiet", "HEAD"]), headOf(git)]);
  for (const prefix of ["refs/remotes/origin/", BRANCHES]) {
    const refspecs = (await git.lines(["for-each-ref", "--format=%(objectname) %(refname)", prefix])).flatMap(
      (line) => {
        const [id, name = ""] = line.split(" ");
        const ref = BRANCHES + name.slice(prefix.length);
        // A new trunk takes the branch that is pushed from HEAD for its default.
        return name === `${prefix}HEAD` ? [] : `${ref === current && id === head ? "HEAD" : name}:${ref}`;
      },
    );
    if (refspecs.length > 0) return send(git, destination, [], refspecs, inputs);
  }
  return send(git, destination, [], [], inputs);
}

async function send(
  git: StepGit,
  { remote }: Destination,
  flags: string[],
  branches: string[],
  inputs: PushInputs,
): Promise<PushedRef[]> {
  const hasTags = inputs.tags && (await git.read(["for-each-ref", "--count=1", TAGS])) !== "";
  const refspecs = [...branches, ...(hasTags ? [`${TAGS}*:${TAGS}*`] : [])];
  if (refspecs.length === 0) return [];
  const force = inputs.force ? ["--force"] : [];
  const args = ["push", "--porcelain", "--no-follow-tags", ...flags, ...force, "--", remote];
  const result = await git.attempt([...args, ...refspecs]);
  const report = parsePushReport(result.stdout);
  const rejections = report.filter(({ outcome }) => outcome === "rejected");
  // When the storage is at fault, the helper says why on stderr.
  const isExplained = rejections.length > 0 && !/^trunks: (?!warning)/m.test(result.stderr);
  if (!isExplained) requireSuccess(args, result);
  return report;
}

function requireAccepted(report: readonly PushedRef[], inputs: PushInputs): void {
  const rejected = report.filter(({ outcome }) => outcome === "rejected");
  const causes = rejected.filter(({ reason }) => !reason.startsWith("atomic"));
  const lines = (causes.length > 0 ? causes : rejected).map(
    ({ ref, reason }) => `${shortName(ref)} was not pushed: ${explain(reason, inputs)}.`,
  );
  if (lines.length > 0) throw new TrunksError("rejected", lines.join("\n"));
}

function explain(reason: string, { allBranches, retries }: PushInputs): string {
  if (reason === "stale info") return "it is not where the lease says, so someone else has pushed to it";
  if (reason === "already exists") return "the trunk has another tag of that name";
  if (reason.startsWith("shallow update")) return "the trunk lacks the older history. Check out with fetch-depth: 0";
  if (!LOST_RACE.includes(reason)) return reason;
  if (allBranches) return 'the trunk\'s branch holds other work. To replace it, give "force"';
  return `someone else pushed first, and "retries" (${retries}) is used up`;
}
