import { existsSync } from "node:fs";
import { join } from "node:path";
import { TrunksError } from "../../lib/errors.ts";
import { BRANCHES, shortName, TAGS } from "../../lib/git/ref-name.ts";
import { FETCH_AFTER_ROLLBACK, isTrunksUrl } from "../../lib/trunk/index.ts";
import type { StepGit } from "../step/step-git.ts";
import type { CheckoutInputs } from "./inputs.ts";
import type { Revision } from "./revision.ts";
import type { Source } from "./source.ts";

/** The revision is fetched by its id, so it does not matter where its ref points by now. */
export async function fetchRevision(git: StepGit, { id }: Revision, inputs: CheckoutInputs): Promise<void> {
  const { depth, filter, fetchTags, showProgress } = inputs;
  const flags = ["--no-tags", "--prune", "--no-recurse-submodules", "--no-auto-gc"];
  // Never --progress: in a log, the progress meter prints one line for each percent.
  if (!showProgress) flags.push("--quiet");
  if (filter) flags.push(`--filter=${filter}`);
  if (depth > 0) flags.push(`--depth=${depth}`);
  else if (existsSync(join(git.folder, ".git", "shallow"))) flags.push("--unshallow");
  const branches = depth === 0 ? [`+${BRANCHES}*:refs/remotes/origin/*`] : [];
  const tags = depth === 0 || fetchTags ? [`+${TAGS}*:${TAGS}*`] : [];
  // One pack is quicker to write than loose objects.
  const speed = { "protocol.version": "2", "fetch.unpackLimit": "1" };
  // A job's folder is disposable, so a restored storage is no reason to stop the build.
  const config = { ...speed, [FETCH_AFTER_ROLLBACK]: "true" };
  await git.with({ config }).run(["fetch", ...flags, "origin", id, ...branches, ...tags]);
}

export async function setSparseness(git: StepGit, { sparse, cone }: CheckoutInputs): Promise<void> {
  if (sparse.length > 0) {
    // Before Git 2.35, `set` would take the flag for a pattern.
    await git.run(["sparse-checkout", "init", cone ? "--cone" : "--no-cone"]);
    await git.run(["sparse-checkout", "set", "--", ...sparse]);
  } else if (existsSync(join(git.folder, ".git", "info", "sparse-checkout"))) {
    await git.run(["sparse-checkout", "disable"]);
  }
}

/** A branch is checked out as itself, tracking `origin`; anything else with a detached HEAD. */
export async function checkOutRevision(git: StepGit, { ref, id }: Revision): Promise<void> {
  const local = ref?.replace(/^refs\/heads\//, "refs/remotes/origin/").replace(/^refs\/pull\//, "refs/remotes/pull/");
  // This may fail if the ref was deleted and `ref/…` exists now. The commit can be checked out without it.
  if (local) await git.attempt(["update-ref", local, id]);
  await git.run(["checkout", "--quiet", "--force", "--detach", id]);
  if (!ref?.startsWith(BRANCHES)) return;
  // `checkout -B` would refuse a name that starts with a dash.
  await git.run(["update-ref", ref, id]);
  await git.run(["symbolic-ref", "HEAD", ref]);
  const branch = shortName(ref);
  await git.run(["config", `branch.${branch}.remote`, "origin"]);
  await git.run(["config", `branch.${branch}.merge`, ref]);
}

export async function updateSubmodules(git: StepGit, { url }: Source, inputs: CheckoutInputs): Promise<void> {
  // Git refuses remote helpers for submodules by default. Allow trunks:// and the scheme of the repo's own URL.
  const schemes = ["trunks", ...(/^trunks\+\w+/.exec(url) ?? [])];
  const allowed = git.with({ config: Object.fromEntries(schemes.map((name) => [`protocol.${name}.allow`, "always"])) });
  const recursive = inputs.submodules === "recursive" ? ["--recursive"] : [];
  const depth = inputs.depth > 0 ? [`--depth=${inputs.depth}`] : [];
  await allowed.run(["submodule", "sync", ...recursive]);
  await allowed.run(["submodule", "update", "--init", "--force", ...depth, ...recursive]);
}

export async function pullLfsFiles(git: StepGit, { url }: Source): Promise<void> {
  if (!(await git.read(["ls-files", ":(attr:filter=lfs)"]))) return;
  const server =
    (await git.ask(["config", "lfs.url"])) ?? (await git.ask(["config", "--blob=HEAD:.lfsconfig", "lfs.url"]));
  if (isTrunksUrl(url) && !server) {
    const remedy = "Name their server in .lfsconfig (lfs.url), or move them into Git with git lfs migrate export.";
    throw new TrunksError("unsupported", `The input "lfs" is on, but a trunk holds no Git LFS files. ${remedy}`);
  }
  await git.run(["lfs", "install", "--local"]);
  await git.run(["lfs", "pull"]);
}
