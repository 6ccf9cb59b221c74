import { existsSync } from "node:fs";
import { lstat, mkdir, mkdtemp, readdir, realpath, rename, rm } from "node:fs/promises";
import { dirname, join } from "node:path";
import { info, warning } from "@actions/core";
import { locationOf, type Profile } from "../../lib/config/profiles.ts";
import { messageOf, TrunksError } from "../../lib/errors.ts";
import { BRANCHES, TAGS } from "../../lib/git/ref-name.ts";
import { isInside } from "../../lib/paths.ts";
import { systemFolder } from "../../lib/store/folder-path.ts";
import { isFolderScheme } from "../../lib/store/location.ts";
import { workspace } from "../step/inputs.ts";
import { removeFolder } from "../step/step-folder.ts";
import type { StepGit } from "../step/step-git.ts";
import type { CheckoutInputs } from "./inputs.ts";
import type { Revision } from "./revision.ts";
import type { Source } from "./source.ts";

/** What a killed job may have left in `.git`. */
const LEFTOVERS = ["index.lock", "shallow.lock", "config.lock", "HEAD.lock", "rebase-merge", "rebase-apply"];

/** A checkout empties its folder, which must therefore not be where the trunk is kept. */
export async function assertOutsideStorage(folder: string, profile: Profile): Promise<void> {
  const { scheme, path } = locationOf(profile);
  if (!isFolderScheme(scheme)) return;
  const real = (name: string): Promise<string> => realpath(name).catch(() => name);
  const [tree, root] = await Promise.all([real(folder), real(systemFolder(path))]);
  if (!isInside(tree, root) && !isInside(join(root, "trunks"), tree)) return;
  throw new TrunksError(
    "invalid",
    `Checking out in ${folder} would delete files of the storage. Choose another "path".`,
  );
}

/** Makes the folder a repository whose `origin` is the source, reusing the one that is there if it can. */
export async function prepareFolder(git: StepGit, source: Source, inputs: CheckoutInputs): Promise<"new" | "reused"> {
  if (await reuse(git, source, inputs)) return "reused";
  await empty(git.folder);
  await git.run(["init", "--quiet", "--initial-branch=main", `--object-format=${source.objectFormat}`]);
  await git.run(["remote", "add", "origin", source.url]);
  await git.run(["config", "gc.auto", "0"]);
  return "new";
}

async function reuse(git: StepGit, source: Source, { clean }: CheckoutInputs): Promise<boolean> {
  const dotGit = join(git.folder, ".git");
  if (!existsSync(join(dotGit, "HEAD"))) return false;
  if ((await git.ask(["config", "--file", join(dotGit, "config"), "remote.origin.url"])) !== source.url) return false;
  // If `.git` is damaged, Git must not go on to clean a repository further up.
  const own = git.with({ env: { GIT_CEILING_DIRECTORIES: dirname(git.folder) } });
  try {
    await Promise.all(LEFTOVERS.map((name) => removeFolder(join(dotGit, name))));
    await own.run(["update-ref", "--no-deref", "HEAD", "HEAD"]);
    const refs = await own.lines(["for-each-ref", "--format=%(refname)", BRANCHES, TAGS, "refs/remotes/origin/"]);
    for (const ref of refs) {
      if (ref.startsWith(BRANCHES) || isInTheWay(ref, source.revision)) await own.run(["update-ref", "-d", ref]);
    }
    await own.read(["submodule", "status"]);
    if (clean) await own.run(["clean", "-ffdxq"]);
    if (clean) await own.run(["reset", "--quiet", "--hard"]);
    return true;
  } catch (error) {
    info(`Starting afresh, since the repository that is there cannot be reused: ${messageOf(error)}`);
    return false;
  }
}

/** `origin/fix` and `origin/fix/typo` cannot both exist, and nor can such tags. */
function isInTheWay(local: string, { ref }: Revision): boolean {
  const old = local.replace("refs/remotes/origin/", BRANCHES);
  return ref !== undefined && (old.startsWith(`${ref}/`) || ref.startsWith(`${old}/`));
}

/** The folder itself stays if it can, as it may be a mount point or someone's working directory. */
async function empty(folder: string): Promise<void> {
  if ((await lstat(folder).catch(() => undefined))?.isFile()) await rm(folder);
  await mkdir(folder, { recursive: true });
  const removals = await Promise.allSettled((await readdir(folder)).map((name) => removeFolder(join(folder, name))));
  if (removals.every(({ status }) => status === "fulfilled")) return;

  // What a container wrote as root cannot be deleted, but the folder around it can be moved.
  const aside = await mkdtemp(join(dirname(workspace()), "trunks-undeletable-"));
  await rename(folder, join(aside, "files"));
  await mkdir(folder);
  warning(`${folder} held files that this user cannot delete. They are now in ${aside}.`);
}
