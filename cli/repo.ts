import { type Command, Option } from "commander";
import { checkGitHubRepository, PULL_REQUESTS_MODES, UNMATCHED_JOBS_POLICIES } from "../lib/ci/settings.ts";
import { checkRepoName } from "../lib/config/address.ts";
import { TrunksError } from "../lib/errors.ts";
import type { Repo, Trunks } from "../lib/sdk/index.ts";
import { plural } from "../lib/text.ts";
import { branchRef } from "../lib/trunk/index.ts";
import { openSdk } from "./open.ts";
import {
  backendOption,
  checked,
  days,
  type JsonFlag,
  type ListFlags,
  type NameFlag,
  nameFrom,
  requiredName,
  withJson,
  withList,
  withName,
  withStorage,
} from "./options.ts";
import { align, complain, print, printList } from "./print.ts";
import { askOnTerminal } from "./prompt.ts";

type Repos = Trunks["repos"];
type RepoSettings = Parameters<Repos["update"]>[0];

interface StorageFlags {
  storage?: string;
  backend?: string;
}

type Flags = StorageFlags &
  JsonFlag &
  NameFlag &
  RepoSettings & { objectFormat?: Repo["object_format"]; yes?: boolean; restorable?: boolean };

const THIS_REPO = "the repo's name (default: this work tree's)";

export function addRepoCommands(program: Command): void {
  const repo = program.command("repo").description("create, list, change, delete and restore repos");
  const inStorage = (name: string, description: string): Command =>
    withStorage(repo.command(name).description(description)).addOption(backendOption());
  const named = (name: string, description: string, meaning = "the repo's name"): Command =>
    withJson(withName(inStorage(name, description), meaning, checkRepoName));
  const withSettings = (command: Command): Command =>
    command
      .option("--default-branch <branch>", "the branch that a clone checks out", checked(branchRef))
      .option("--retention-days <days>", "how long an overwritten commit is kept (at first 14)", days)
      .addOption(
        new Option(
          "--pull-requests <mode>",
          "whether a pushed branch gets a pull request by itself (at first auto)",
        ).choices(PULL_REQUESTS_MODES),
      )
      .addOption(
        new Option(
          "--unmatched-jobs <policy>",
          "for a Windows or macOS job whose label no runner has ever had (at first skip)",
        ).choices(UNMATCHED_JOBS_POLICIES),
      )
      .option(
        "--github-repository <owner/name>",
        "what workflows see as github.repository, or none for the repo's own name",
        checked(checkGitHubRepository),
      );

  withSettings(named("create", "make an empty repo; a first push would too"))
    .addOption(new Option("--object-format <hash>", "Git's hash (default: sha1)").choices(["sha1", "sha256"]))
    .action(create);
  withList(inStorage("list", "list the storage's repos"))
    .option("--deleted", "list those that can be restored instead")
    .action(list);
  named("get", "show a repo", THIS_REPO).action(get);
  withSettings(named("update", "change a repo's settings", THIS_REPO)).action(update);
  named("delete", "delete a repo with its history and runs, from the mirrors too")
    .option("--restorable", "do not ask, and keep it for its retention period so that it can be restored")
    .option("-y, --yes", "do not ask, and without --restorable erase it for good")
    .action(remove);
  named("restore", "bring back a deleted repo").action(restore);
  withJson(inStorage("prune", "erase the deleted repos whose retention period is over")).action(prune);
}

async function repos({ storage, backend }: StorageFlags): Promise<Repos> {
  return (await openSdk({ storage: storage ?? backend })).repos;
}

function settingsOf(flags: Flags): RepoSettings {
  const { defaultBranch, retentionDays, pullRequests, unmatchedJobs, githubRepository } = flags;
  return { defaultBranch, retentionDays, pullRequests, unmatchedJobs, githubRepository };
}

async function create(argument: string | undefined, flags: Flags): Promise<void> {
  const name = requiredName(argument, flags, "repo");
  const created = await (await repos(flags)).create({ name, objectFormat: flags.objectFormat, ...settingsOf(flags) });
  print(created, flags, ({ name, url }) => `Created ${name}: ${url}`);
}

async function listDeleted(flags: StorageFlags & ListFlags): Promise<void> {
  printList(await (await repos(flags)).list({ limit: flags.limit, offset: flags.offset, deleted: true }), flags, {
    empty: "There are no deleted repos to restore.",
    columns: {
      NAME: ({ name }) => name,
      DELETED: ({ deleted_at }) => deleted_at,
      "KEPT UNTIL": ({ expires_at }) => expires_at,
    },
  });
}

async function list(flags: StorageFlags & ListFlags & { deleted?: boolean }): Promise<void> {
  if (flags.deleted) return listDeleted(flags);
  printList(await (await repos(flags)).list({ limit: flags.limit, offset: flags.offset }), flags, {
    empty: "There are no repos. The first push to one creates it.",
    columns: {
      NAME: ({ name }) => name,
      "DEFAULT BRANCH": ({ default_branch }) => default_branch ?? "-",
      PUSHED: ({ pushed_at }) => pushed_at ?? "never",
    },
  });
}

async function get(argument: string | undefined, flags: Flags): Promise<void> {
  print(await (await repos(flags)).get({ name: nameFrom(argument, flags) }), flags, describe);
}

async function update(argument: string | undefined, flags: Flags): Promise<void> {
  const options = { name: nameFrom(argument, flags), ...settingsOf(flags) };
  print(await (await repos(flags)).update(options), flags, describe);
}

async function remove(argument: string | undefined, flags: Flags): Promise<void> {
  const name = requiredName(argument, flags, "repo");
  const all = await repos(flags);
  if (flags.yes && !flags.restorable) return print(await all.delete({ name }), flags, () => `Deleted ${name}.`);
  if (!flags.restorable) await confirm(all, name);
  const deleted = await all.delete({ name, restorable: true });
  const undo = `To bring it back: trunks repo restore ${name}`;
  print(deleted, flags, ({ expires_at }) => `Deleted ${name}. It is kept until ${expires_at}. ${undo}`);
}

/** Asks the user to confirm a restorable deletion by typing the name. */
async function confirm(all: Repos, name: string): Promise<void> {
  const forGood = "To erase it for good, from every mirror too, add --yes.";
  if (!process.stdin.isTTY) {
    const remedy = `To delete ${name} so that it can be restored, add --restorable. ${forGood}`;
    throw new TrunksError("usage", `there is no terminal to ask on. ${remedy}`);
  }
  const period = plural((await all.get({ name })).retention_days, "day");
  const offer = `This deletes ${name} with its branches, history and runs. It can be restored for ${period}.`;
  const answer = await askOnTerminal(`${offer}\n${forGood}\nType its name to go ahead: `);
  if (answer !== name) throw new TrunksError("rejected", "that is not its name. Nothing was deleted.");
}

async function restore(argument: string | undefined, flags: Flags): Promise<void> {
  const restored = await (await repos(flags)).restore({ name: requiredName(argument, flags, "repo") });
  print(restored, flags, ({ name, url }) => `Restored ${name}: ${url}`);
}

async function prune(flags: StorageFlags & JsonFlag): Promise<void> {
  const pruned = await (await repos(flags)).prune();
  print(pruned, flags, ({ erased }) => (erased.length > 0 ? `Erased ${erased.join(", ")}.` : "Nothing was erased."));
  for (const { name, error } of pruned.failed) complain(`${name}: ${error}`);
  if (pruned.failed.length > 0) process.exitCode = 1;
}

function describe(repo: Repo): string {
  return align([
    ["name", repo.name],
    ["url", repo.url],
    ["default branch", repo.default_branch ?? "none yet"],
    ["object format", repo.object_format],
    ["retention days", String(repo.retention_days)],
    ["pull requests", repo.pull_requests],
    ["unmatched jobs", repo.unmatched_jobs],
    ["github repository", repo.github_repository ?? "none"],
    ["created", repo.created_at],
    ["pushed", repo.pushed_at ?? "never"],
  ]);
}
