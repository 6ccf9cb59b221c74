import { type Command, Option } from "commander";
import type { PullOptions, Transfer } from "../lib/shapes.ts";
import { plural, summarizeNames } from "../lib/text.ts";
import type { Clone } from "../lib/workspace/clone/clone.ts";
import type { MountHistory } from "../lib/workspace/history.ts";
import type * as Operations from "../lib/workspace/operations.ts";
import type { MirrorStatus, Status, WatchStatus } from "../lib/workspace/shapes.ts";
import { type JsonFlag, repeated, withJson } from "./options.ts";
import { align, note, print } from "./print.ts";

export function addWorkspaceCommands(program: Command): void {
  const command = (name: string, description: string): Command =>
    withJson(program.command(name).description(description));
  command("status", "show the branch, changed files, storage and mirrors").action(status);
  command("checkpoint", "commit every change that is not ignored")
    .usage("[-m <text>] [options]")
    .option("-m, --message <text>", "the commit's message", "Checkpoint")
    .action(checkpoint);
  command("push", "send this branch's commits to the storage")
    .option("-o, --push-option <option>", "as in git push, such as ci.skip; repeatable", repeated)
    .action(push);
  command("pull", "catch up with the storage, with this folder's commits on top")
    .addOption(
      new Option("--keep <side>", "whose version stays where both changed the same").choices(["ours", "theirs"]),
    )
    .action(pull);
  command("fetch", "learn what is new in the storage, and change no file").action(fetchBranch);
}

/** The mount that the current folder lies in, and what can be done with it. */
export async function openCurrentMount(): Promise<typeof Operations & { clone: Clone }> {
  const { findClone } = await import("../lib/workspace/clone/clone.ts");
  const [clone, operations] = await Promise.all([findClone(), import("../lib/workspace/operations.ts")]);
  return { ...operations, clone };
}

async function history(): Promise<MountHistory> {
  const { clone, historyOf } = await openCurrentMount();
  return historyOf(clone, note);
}

async function status(flags: JsonFlag): Promise<void> {
  const { clone, mountStatus } = await openCurrentMount();
  print(await mountStatus(clone), flags, describeStatus);
}

async function checkpoint(flags: JsonFlag & { message: string }): Promise<void> {
  print(await (await history()).checkpoint(flags.message), flags, ({ changed, sha }) =>
    changed ? `Committed ${sha?.slice(0, 12)}: ${flags.message.trim().split("\n", 1)[0]}` : "Nothing has changed.",
  );
}

async function push(flags: JsonFlag & { pushOption?: string[] }): Promise<void> {
  const pushed = await (await history()).push({ options: flags.pushOption });
  print(pushed, flags, () =>
    describeTransfer(pushed, "Pushed", "No new commit to push. To commit changes: trunks checkpoint"),
  );
}

async function pull(flags: JsonFlag & PullOptions): Promise<void> {
  const pulled = await (await history()).pull({ keep: flags.keep });
  print(pulled, flags, () => describeTransfer(pulled, "Pulled", "Already up to date."));
}

async function fetchBranch(flags: JsonFlag): Promise<void> {
  const fetched = await (await history()).fetch();
  print(fetched, flags, () => describeTransfer(fetched, "Fetched", "Nothing new on this branch."));
}

function describeTransfer({ branch, before, sha, changed }: Transfer, verb: string, otherwise: string): string {
  return changed
    ? `${verb} ${branch}: ${before?.slice(0, 12) ?? "new"} -> ${sha?.slice(0, 12) ?? "deleted"}`
    : otherwise;
}

function describeStatus(status: Status): string {
  const { repo, path, mode, branch, sha, ahead, behind, dirty, storage, mirrors, watch } = status;
  const where = branch ?? `detached at ${sha?.slice(0, 12)}`;
  const standing = storage.state === "empty" ? "the first push creates the repo" : (storage.error ?? "ok");
  return [
    align([
      ["repo", repo],
      ["folder", mode === "plain" ? path : `${path} (${mode})`],
      ["branch", `${where}, ${sha || behind ? `${ahead} ahead, ${behind} behind` : "no commits yet"}`],
      ...(status.checks ? [["checks", status.checks.message]] : []),
      ["storage", `${[storage.name, storage.url].filter(Boolean).join(" ")}: ${standing}`],
      ...mirrors.map((mirror) => ["mirror", describeMirror(mirror)]),
      ...(watch ? [["watch", describeWatch(watch)]] : []),
      ["changes", dirty.length === 0 ? "none" : plural(dirty.length, "file")],
    ]),
    ...dirty.map(({ change, path }) => `  ${change.padEnd(10)} ${path}`),
  ].join("\n");
}

function describeMirror({ name, url, state, behind, error }: MirrorStatus): string {
  const lag = `behind by ${plural(behind ?? 0, "entry", "entries")}. Level it with: trunks storage sync`;
  return `${name} ${url}: ${state === "behind" ? lag : state}${error ? ` (${error})` : ""}`;
}

function describeWatch({ pid, saved_at, error, left_out }: WatchStatus): string {
  if (error) return `process ${pid}, ${saved_at ? `last saved at ${saved_at}` : "not saved"}; FAILING: ${error}`;
  if (!saved_at) return `process ${pid}, nothing saved yet`;
  return `process ${pid}, ${left_out ? `saved as of ${saved_at}, except ${summarizeNames(left_out)}` : `all saved as of ${saved_at}`}`;
}
