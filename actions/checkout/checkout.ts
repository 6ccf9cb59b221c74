import { tmpdir } from "node:os";
import { addPath, exportVariable, group, info, saveState } from "@actions/core";
import { TrunksError } from "../../lib/errors.ts";
import { jobTemp } from "../step/inputs.ts";
import { installHelper, makeStepFolder, writeGrant } from "../step/step-folder.ts";
import { StepGit } from "../step/step-git.ts";
import { findTarget, type Target } from "../step/target.ts";
import { dropCredentials, gitHubSettings, rememberToken } from "./credentials.ts";
import { checkOutRevision, fetchRevision, pullLfsFiles, setSparseness, updateSubmodules } from "./fetch.ts";
import { assertOutsideStorage, prepareFolder } from "./folder.ts";
import { receivePack } from "./from-runner.ts";
import type { CheckoutInputs } from "./inputs.ts";
import { isOnGitHub, readGitHub, readTrunk, replacesGitHubCheckout, type Source } from "./source.ts";

export interface CheckedOut {
  ref: string;
  commit: string;
  cacheHit: boolean;
}

export async function runCheckout(inputs: CheckoutInputs): Promise<CheckedOut> {
  const target = isOnGitHub(inputs) ? undefined : await findTarget(inputs);
  const usesGitHub = !target || inputs.submodules !== "false";
  if (usesGitHub && inputs.hasSshKey) {
    const remedy = 'Give "token" instead, or load the key into an ssh-agent in an earlier step.';
    throw new TrunksError("unsupported", `The input "ssh-key" is not supported. ${remedy}`);
  }
  if (target) await assertOutsideStorage(inputs.folder, target.profile);
  // On GitHub, a job's push starts no run. Without ci.skip, a workflow that relies on that would trigger itself forever.
  if (target && replacesGitHubCheckout())
    exportVariable("TRUNKS_PUSH_OPTION", process.env.TRUNKS_PUSH_OPTION ?? "ci.skip");
  // A job on a trunks runner has the helper and its own access already.
  const stepFolder =
    target?.usesJobService && !usesGitHub && !inputs.cache ? "" : await prepareStepFolder(target, inputs);

  try {
    const gitHub = usesGitHub ? await gitHubSettings(stepFolder, inputs) : {};
    const config = { ...gitHub, ...(inputs.safeDirectory && { "safe.directory": inputs.folder }) };
    const source = await (target ? readTrunk(target, inputs) : readGitHub(new StepGit(stepFolder, { config }), inputs));
    const git = new StepGit(inputs.folder, { config, env: inputs.lfs ? {} : { GIT_LFS_SKIP_SMUDGE: "1" } });
    const result = await fillWorkTree(git, source, inputs, stepFolder);
    if (usesGitHub && inputs.token && inputs.persistCredentials) await rememberToken(git, stepFolder, gitHub);
    return result;
  } finally {
    if (stepFolder && !inputs.persistCredentials) await dropCredentials(stepFolder);
  }
}

/** Makes the step's folder, with the remote helper and credentials that this step and later ones need. */
async function prepareStepFolder(target: Target | undefined, { cache }: CheckoutInputs): Promise<string> {
  // @actions/cache breaks on a path with a space, because it passes paths to tar unquoted.
  const stepFolder = await makeStepFolder(cache && /\s/.test(jobTemp()) ? tmpdir() : jobTemp());
  saveState("folder", stepFolder);
  if (target && !target.usesJobService) {
    await writeGrant(stepFolder, target.grant);
    addPath(await installHelper(stepFolder));
  }
  return stepFolder;
}

async function fillWorkTree(
  git: StepGit,
  source: Source,
  inputs: CheckoutInputs,
  stepFolder: string,
): Promise<CheckedOut> {
  const { url, revision, trunk, pack } = source;
  const repository = await group("Preparing the folder", () => prepareFolder(git, source, inputs));

  const download = async (git: StepGit): Promise<void> => {
    await group(`Fetching from ${url}`, async () => {
      const isReceived = pack && (await receivePack(git.folder, url, revision.id, pack));
      if (!isReceived) await fetchRevision(git, revision, inputs);
    });
    await group("Checking out", async () => {
      await setSparseness(git, inputs);
      await checkOutRevision(git.with({ env: { GIT_LFS_SKIP_SMUDGE: "1" } }), revision);
    });
  };
  let cacheHit = false;
  if (inputs.cache && trunk && repository === "new") {
    const { withCache } = await import("./cache.ts");
    cacheHit = await withCache({ git, trunk, stepFolder, isFullClone: inputs.depth === 0 && !inputs.filter }, download);
  } else {
    await download(git);
  }
  if (inputs.lfs) await group("Fetching LFS files", () => pullLfsFiles(git, source));
  if (inputs.submodules !== "false") await group("Fetching submodules", () => updateSubmodules(git, source, inputs));

  const commit = await git.read(["rev-parse", "HEAD"]);
  const ref = inputs.ref ?? revision.ref ?? commit;
  info(`Checked out ${ref} at ${commit}`);
  return { ref, commit, cacheHit };
}
