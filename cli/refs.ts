import type { Command } from "commander";
import type { Branch, Tag, Trunks } from "../lib/sdk/index.ts";
import { branchRef, tagRef } from "../lib/trunk/index.ts";
import { openSdk } from "./open.ts";
import {
  type JsonFlag,
  type ListFlags,
  type NameFlag,
  type RepoFlags,
  requiredName,
  withJson,
  withList,
  withName,
  withRepo,
} from "./options.ts";
import { print, printList } from "./print.ts";

type Flags = RepoFlags & JsonFlag & NameFlag & { from?: string; at?: string; message?: string };

/** The action of a command that takes a name. */
function named<Result>(
  work: (sdk: Trunks, options: Flags & { name: string }) => Promise<Result>,
  describe: (result: Result) => string,
): (argument: string | undefined, flags: Flags, command: Command) => Promise<void> {
  return async (argument, flags, { parent }) => {
    const name = requiredName(argument, flags, parent?.name() ?? "ref");
    print(await work(await openSdk(flags), { ...flags, name }), flags, describe);
  };
}

function subcommand(group: Command, name: string, description: string): Command {
  const check = group.name() === "tag" ? tagRef : branchRef;
  return withJson(
    withRepo(withName(group.command(name).description(description), `the ${group.name()}'s name`, check)),
  );
}

export function addBranchCommands(program: Command): void {
  const group = program.command("branch").description("create, list, protect and delete branches in the storage");

  subcommand(group, "create", "start a branch, which copies nothing")
    .option("--from <ref>", "a branch, a tag, a commit id or its start, or HEAD (default: the default branch)")
    .action(
      named(
        ({ branches }, { name, from }) => branches.create({ name, from }),
        (branch) => `Created ${describeBranch(branch)}`,
      ),
    );
  withList(withRepo(group.command("list").description("list the branches"))).action(
    async (flags: RepoFlags & ListFlags) => {
      const list = await (await openSdk(flags)).branches.list({ limit: flags.limit, offset: flags.offset });
      const usesCi = list.data.some(({ checks }) => checks);
      printList(list, flags, {
        empty: "There are no branches.",
        columns: {
          NAME: ({ name }) => name,
          COMMIT: ({ sha }) => sha.slice(0, 12),
          NOTES: notesOf,
          ...(usesCi && { CHECKS: ({ checks }: Branch) => checks?.message ?? "no run" }),
        },
      });
    },
  );
  for (const [method, description] of [
    ["get", "show a branch"],
    ["protect", "refuse force pushes to a branch, and its deletion"],
    ["unprotect", "allow them again"],
  ] as const) {
    subcommand(group, method, description).action(
      named(({ branches }, { name }) => branches[method]({ name }), describeBranch),
    );
  }
  withJson(
    withName(group.command("switch").description("check a branch out in this folder"), "the branch's name", branchRef),
  ).action(
    named(
      ({ branches }, { name }) => branches.switch({ name }),
      (branch) => `Switched to ${describeBranch(branch)}`,
    ),
  );
  subcommand(group, "delete", "delete a branch from the storage").action(
    named(
      ({ branches }, { name }) => branches.delete({ name }),
      ({ name }) => `Deleted branch ${name}.`,
    ),
  );
}

export function addTagCommands(program: Command): void {
  const group = program.command("tag").description("create, list and delete tags in the storage");

  subcommand(group, "create", "tag a commit")
    .option("--at <ref>", "a branch, a tag, a commit id or its start, or HEAD (default: the default branch)")
    .option("-m, --message <text>", "make it an annotated tag")
    .action(
      named(
        ({ tags }, { name, at, message }) => tags.create({ name, at, message }),
        (tag) => `Created ${describeTag(tag)}`,
      ),
    );
  withList(withRepo(group.command("list").description("list the tags"))).action(async (flags: RepoFlags & ListFlags) =>
    printList(await (await openSdk(flags)).tags.list({ limit: flags.limit, offset: flags.offset }), flags, {
      empty: "There are no tags.",
      columns: { NAME: ({ name }) => name, COMMIT: ({ sha }) => sha.slice(0, 12) },
    }),
  );
  subcommand(group, "get", "show a tag").action(named(({ tags }, { name }) => tags.get({ name }), describeTag));
  subcommand(group, "delete", "delete a tag from the storage").action(
    named(
      ({ tags }, { name }) => tags.delete({ name }),
      ({ name }) => `Deleted tag ${name}.`,
    ),
  );
}

function notesOf(branch: Branch): string {
  return (["default", "protected"] as const).filter((note) => branch[note]).join(", ");
}

function describeBranch(branch: Branch): string {
  const notes = notesOf(branch);
  return `${branch.name} at ${branch.sha}${notes && ` (${notes})`}${branch.checks ? `\nchecks: ${branch.checks.message}` : ""}`;
}

function describeTag({ name, sha, annotated }: Tag): string {
  return `${name} at ${sha}${annotated ? " (annotated)" : ""}`;
}
