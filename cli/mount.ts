import { type Command, Option } from "commander";
import { checkRepoName } from "../lib/config/address.ts";
import { TrunksError } from "../lib/errors.ts";
import { summarizeNames } from "../lib/text.ts";
import { branchRef } from "../lib/trunk/index.ts";
import type { Clone } from "../lib/workspace/clone/clone.ts";
import type { SavedWork, Status } from "../lib/workspace/shapes.ts";
import { backendOption, checked, type JsonFlag, type RepoFlags, withJson, withRepo, withStorage } from "./options.ts";
import { note, print } from "./print.ts";
import { describeSaved } from "./saved.ts";

interface MountFlags extends RepoFlags, JsonFlag {
  backend?: string;
  path?: string;
  branch?: string;
  mode?: Status["mode"];
  git: boolean;
  watch?: boolean;
  foreground?: boolean;
}

interface UnmountFlags extends JsonFlag {
  path?: string;
  force?: boolean;
  discard?: boolean;
}

interface MountView {
  object: "mount";
  repo: string;
  path: string;
  mode: Status["mode"];
  remote: string;
  url: string;
}

export function addMountCommands(program: Command): void {
  withJson(withStorage(program.command("init").description("wire this Git repository to the storage")))
    .option("--repo <name>", "the repo's name (default: the folder's)", checked(checkRepoName))
    .action(init);
  withJson(withRepo(program.command("mount").description("make a folder a work tree of a repo")))
    .usage("--repo <name> [--path <dir>] [options]")
    .addOption(backendOption())
    .option("--path <dir>", "the folder (default: this one)")
    .option("--branch <name>", "the branch, which may be new (default: the repo's default)", checked(branchRef))
    .option("--watch", "save changes to the storage as they happen, until trunks unmount")
    .addOption(
      new Option("--mode <mode>", "virtual fetches files when they are read (default: plain)").choices([
        "plain",
        "no-git",
        "virtual",
      ]),
    )
    .option("--no-git", "put no .git in the folder; the same as --mode no-git")
    .option("--foreground", "with --watch or --mode virtual: stay until stopped")
    .action(mount);
  withJson(program.command("unmount").description("save a last time, and stop watching or serving a folder"))
    .option("--path <dir>", "the folder (default: this one)")
    .option("--force", "stop without the last save")
    .option("--discard", "delete what a virtual mount has not pushed")
    .action(unmount);
}

async function init(flags: RepoFlags & JsonFlag): Promise<void> {
  const { initClone } = await import("../lib/workspace/clone/init.ts");
  const view = await viewOf(await initClone(flags, note));
  print(view, flags, ({ path, remote, url }) => `Wired ${path} to ${url} as "${remote}".`);
}

async function mount(flags: MountFlags): Promise<void> {
  const { mountFolder, needsService } = await import("../lib/workspace/mount.ts");
  const { describeService, spawnService } = await import("../lib/workspace/service/client.ts");
  const { watch = false, branch } = flags;
  const mode = await checkedMode(flags);
  const cwd = process.cwd();
  const { clone, exists, saved } = await mountFolder({ ...flags, storage: flags.storage || flags.backend, mode }, note);

  const mustStart = await needsService(clone, watch);
  if (flags.foreground && !mustStart) {
    throw new TrunksError("already_exists", `a process serves ${clone.root} already. First run: trunks unmount`);
  }
  const options = { clone, watch, branch };
  const service = flags.foreground
    ? await (await import("../lib/workspace/service/server.ts")).MountService.start(options)
    : undefined;
  if (mustStart && !service) await spawnService(options);

  const running = watch || clone.mode === "virtual" ? await describeService(clone) : undefined;
  print({ ...(await viewOf(clone)), watch: !!running?.watch, pid: running?.pid ?? null, saved }, flags, (view) =>
    [
      `Mounted ${view.url} at ${view.path}${view.mode === "plain" ? "" : ` (${view.mode})`}.${exists ? "" : " The first push creates the repo."}`,
      ...(running
        ? [`Process ${running.pid} ${view.watch ? "saves its changes" : "serves it"} until: trunks unmount`]
        : []),
      ...describeSavedOffer(saved),
    ].join("\n"),
  );
  if (mustStart && clone.mode === "virtual" && cwd === clone.root) note("To see the files in this shell, run: cd .");
  await service?.serveAndExit();
}

/** The mode that the flags ask for. Throws `usage` if they contradict each other. */
async function checkedMode(flags: MountFlags): Promise<MountFlags["mode"]> {
  const mode = flags.git || flags.mode === "virtual" ? flags.mode : "no-git";
  if (flags.mode === "plain" && !flags.git) throw new TrunksError("usage", "--no-git does not go with --mode plain.");
  if (flags.foreground && !flags.watch) {
    const { findWorkTree } = await import("./lazy-trunk.ts");
    if ((mode ?? findWorkTree(flags.path)?.mode) !== "virtual") {
      throw new TrunksError("usage", "--foreground goes with --watch or --mode virtual.");
    }
  }
  return mode;
}

function describeSavedOffer(saved: readonly SavedWork[]): string[] {
  if (saved.length === 0) return [];
  return [
    "Work was saved from other folders, and not pushed:",
    ...saved.slice(0, 5).map((work) => `  ${describeSaved(work)}`),
    `Get it back with: trunks saved restore ${saved.length === 1 ? saved[0]?.id : "ID. See it all with: trunks saved list"}`,
  ];
}

async function unmount(flags: UnmountFlags): Promise<void> {
  const { findClone } = await import("../lib/workspace/clone/clone.ts");
  const operations = await import("../lib/workspace/operations.ts");
  const clone = await findClone(flags.path);
  const outcome = await operations.unmount(clone, flags).catch((error: unknown) => {
    if (!(error instanceof TrunksError && error.data.unsaved)) throw error;
    throw new TrunksError(error.code, `${error.message}\nIt goes on trying. To stop it all the same, add --force.`);
  });
  if (outcome.left_out) note(`Not saved: ${summarizeNames(outcome.left_out)}`);
  print({ ...(await viewOf(clone)), ...outcome }, flags, ({ path, stopped, kept }) => {
    if (clone.mode !== "virtual") {
      return `${stopped ? "Stopped watching" : "Nothing was watching"} ${path}. Its files stay.`;
    }
    const work = " Its changes are kept for the next mount of this folder. To delete them, add --discard.";
    return `Unmounted ${path}.${kept ? work : ""}`;
  });
}

async function viewOf(clone: Clone): Promise<MountView> {
  const { repoOf } = await import("../lib/workspace/clone/clone.ts");
  const { maskUrl } = await import("../lib/store/location.ts");
  const { root, mode, remote } = clone;
  return { object: "mount", repo: repoOf(clone), path: root, mode, remote: remote.name, url: maskUrl(remote.url) };
}
