import { pipeline } from "node:stream/promises";
import { type Command, Option } from "commander";
import type { PullRequest, Trunks } from "../lib/sdk/index.ts";
import { summarizeNames } from "../lib/text.ts";
import { branchRef } from "../lib/trunk/index.ts";
import { openSdk } from "./open.ts";
import {
  asUsage,
  checked,
  type JsonFlag,
  type ListFlags,
  type RepoFlags,
  withJson,
  withList,
  withRepo,
} from "./options.ts";
import { align, print, printable, printList } from "./print.ts";

type Pulls = Trunks["pulls"];
type OptionsOf<Method extends "list" | "get" | "create"> = NonNullable<Parameters<Pulls[Method]>[0]>;
type Flags = RepoFlags & JsonFlag;
type TextFlags = Pick<OptionsOf<"create">, "title" | "body">;

const PR_HELP = `
A pushed branch gets a pull request into the default branch by itself, and runners start its
pull_request workflows. Turn that off with: trunks repo update --pull-requests manual`;

export function addPullCommands(program: Command): void {
  const pr = program
    .command("pr")
    .description("list, show, open and close pull requests")
    .addHelpText("after", PR_HELP);
  const command = (name: string, description: string): Command => withRepo(pr.command(name).description(description));
  const onOne = (name: string, description: string): Command =>
    withJson(command(name, description)).argument("[number|branch]", "the pull request (default: this branch's)");
  const withText = (target: Command): Command =>
    target.option("-t, --title <text>", "its title").option("-b, --body <text>", "its description");

  withList(command("list", "list pull requests, newest first"))
    .addOption(new Option("--state <state>", "only these").choices(["open", "merged", "closed", "all"]).default("open"))
    .option("--head <branch>", "only those from this branch", checked(branchRef))
    .option("--base <branch>", "only those into this branch", checked(branchRef))
    .action(list);
  onOne("show", "show a pull request, its result and its conflicts").alias("view").action(show);
  onOne("diff", "print what a pull request changes").option("--name-only", "print only the files' names").action(diff);
  withText(withJson(command("create", "open a pull request, or give a title and body to the one that a push opened")))
    .option("--head <branch>", "the branch to propose (default: this one)", checked(branchRef))
    .option("--base <branch>", "the branch to merge it into (default: the default branch)", checked(branchRef))
    .option("-d, --draft", "mark it as not ready for review")
    .action(create);
  withText(onOne("edit", "change a pull request's title or body")).action(edit);
  onOne("ready", "mark a draft as ready for review").option("--undo", "make it a draft again").action(ready);
  onOne("close", "close a pull request, and keep its branch").action(close);
  onOne("reopen", "open a closed pull request again").action(reopen);
}

async function pulls(flags: RepoFlags): Promise<Pulls> {
  return (await openSdk(flags)).pulls;
}

/** Digits are a number, with or without a `#`. Anything else is a branch. */
function parsePull(argument: string | undefined): OptionsOf<"get"> {
  if (argument === undefined) return {};
  if (/^#?\d{1,15}$/.test(argument)) return { number: Number(argument.replace("#", "")) };
  asUsage(() => branchRef(argument));
  return { head: argument };
}

async function list(flags: RepoFlags & ListFlags & OptionsOf<"list">): Promise<void> {
  const { state, head, base, limit, offset } = flags;
  printList(await (await pulls(flags)).list({ state, head, base, limit, offset }), flags, {
    empty: `There are no ${state === "all" ? "" : `${state} `}pull requests.`,
    columns: {
      NUMBER: ({ number }) => `#${number}`,
      STATE: stateOf,
      HEAD: ({ head }) => head,
      BASE: ({ base }) => base,
      CHECKS: ({ checks }) => checks.state,
      TITLE: ({ title }) => title,
    },
  });
}

async function show(argument: string | undefined, flags: Flags): Promise<void> {
  print(await (await pulls(flags)).get(parsePull(argument)), flags, describe);
}

/** The patch is streamed, and through a pipe it is exactly what Git printed, so that `git apply` takes it. */
async function diff(argument: string | undefined, flags: Flags & { nameOnly?: boolean }): Promise<void> {
  if (flags.json) return print(await (await pulls(flags)).diff(parsePull(argument)), flags, String);
  const wanted = parsePull(argument);
  const { usingTrunk } = await import("./lazy-trunk.ts");
  const { readPullDiff } = await import("../lib/pulls/diff.ts");
  const { pullSelectorOf } = await import("../lib/workspace/checked-out.ts");
  await usingTrunk(flags, async (trunk) => {
    const { files, withPatch } = await readPullDiff(trunk, await pullSelectorOf(undefined, trunk, wanted));
    if (flags.nameOnly) {
      for (const file of files) console.log(printable(file));
      return;
    }
    await withPatch((patch) =>
      pipeline(process.stdout.isTTY ? forTerminal(patch) : patch, process.stdout, { end: false }),
    );
  });
}

async function* forTerminal(patch: AsyncIterable<Buffer>): AsyncGenerator<string> {
  const decoder = new TextDecoder();
  for await (const bytes of patch) yield printable(decoder.decode(bytes, { stream: true }).replaceAll("\r", ""));
}

async function create(flags: Flags & OptionsOf<"create">): Promise<void> {
  const { head, base, title, body, draft } = flags;
  const options = { head: head || undefined, base: base || undefined, title, body, draft };
  print(await (await pulls(flags)).create(options), flags, describe);
}

async function edit(argument: string | undefined, flags: Flags & TextFlags): Promise<void> {
  const { title, body } = flags;
  print(await (await pulls(flags)).edit({ ...parsePull(argument), title, body }), flags, describe);
}

async function ready(argument: string | undefined, flags: Flags & { undo?: boolean }): Promise<void> {
  const changed = await (await pulls(flags)).ready({ ...parsePull(argument), undo: flags.undo });
  print(changed, flags, ({ number, draft }) => `Pull request #${number} is ${draft ? "a draft" : "ready for review"}.`);
}

async function close(argument: string | undefined, flags: Flags): Promise<void> {
  const closed = await (await pulls(flags)).close(parsePull(argument));
  print(closed, flags, ({ number, head }) => `Closed pull request #${number}. Its branch ${head} stays.`);
}

async function reopen(argument: string | undefined, flags: Flags): Promise<void> {
  const reopened = await (await pulls(flags)).reopen(parsePull(argument));
  print(reopened, flags, ({ number }) => `Reopened pull request #${number}.`);
}

function stateOf({ state, draft, mergeable }: PullRequest): string {
  return [state === "open" && draft ? "draft" : state, ...(mergeable === false ? ["conflict"] : [])].join(", ");
}

function describe(pull: PullRequest): string {
  const { number, title, body, head, base, sha, mergeable, conflicts } = pull;
  const merges = mergeable
    ? "yes"
    : `no: it conflicts with ${base}${conflicts.length > 0 ? ` in ${summarizeNames(conflicts)}` : ""}`;
  const facts = align([
    ["state", stateOf(pull)],
    ["head", `${head} at ${sha.slice(0, 7)}`],
    ["base", base],
    ["author", pull.author],
    ...(mergeable === null ? [] : [["mergeable", merges]]),
    ["checks", pull.checks.message],
  ]);
  return [`#${number} ${title}`, facts, body.replaceAll("\r\n", "\n").trim()].filter(Boolean).join("\n\n");
}
