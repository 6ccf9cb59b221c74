import type { Command } from "commander";
import type { KeptSave } from "../lib/workspace/saves/kept.ts";
import type { SavedWork } from "../lib/workspace/shapes.ts";
import { type JsonFlag, type ListFlags, withJson, withList } from "./options.ts";
import { print, printList } from "./print.ts";
import { openCurrentMount } from "./workspace.ts";

export function addSavedCommands(program: Command): void {
  const saved = program.command("saved").description("get back work that mount --watch saved");
  withList(saved.command("list").description("list what other folders saved and did not push")).action(list);
  withJson(saved.command("restore").description("make this folder as the one that was saved"))
    .argument("[id]", "the saved work, as listed (default: all of it, if it is one folder's)")
    .action(restore);
  withJson(saved.command("discard").description("delete saved work from the storage"))
    .argument("<id>", "the saved work, as listed")
    .action(discard);
}

export function describeSaved({ id, kind, branch, author, host, saved_at }: SavedWork): string {
  return `${id}${kind === "stash" ? ", a stash" : ` on ${branch ?? "no branch"}`}, by ${author.name} at ${host}, ${saved_at}`;
}

/** For `check --clean`. A save can hold a secret that was never committed, so a purge lists every save. */
export function describeKeptSaves(saves: readonly KeptSave[], { isPurge }: { isPurge: boolean }): string[] {
  const section = (title: string, listed: readonly KeptSave[]): string[] =>
    listed.length > 0 ? [title, ...listed.map((save) => `  ${describeSaved(save)}`)] : [];
  const holding = saves.filter((save) => save.holds_removed_commits);
  const others = isPurge ? saves.filter((save) => !save.holds_removed_commits) : [];
  if (holding.length + others.length === 0) return [];
  return [
    ...section("These saves still hold commits that were removed from branches:", holding),
    ...section("These saves hold work that is not pushed, and may have a copy of what you are purging:", others),
    "To purge a save too, run: trunks saved discard ID. Then clean again.",
  ];
}

async function list(flags: ListFlags): Promise<void> {
  const { clone, pageOfSaved } = await openCurrentMount();
  printList(await pageOfSaved(clone, flags), flags, {
    empty: "There is no saved work.",
    columns: {
      ID: ({ id }) => id,
      BRANCH: ({ branch }) => branch ?? "-",
      AUTHOR: ({ author }) => author.name,
      HOST: ({ host }) => host,
      SAVED: ({ saved_at }) => saved_at,
      KIND: ({ kind }) => kind,
    },
  });
}

async function restore(id: string | undefined, flags: JsonFlag): Promise<void> {
  const { clone, restoreSaved } = await openCurrentMount();
  const restored = await restoreSaved(clone, id);
  print(restored[0], flags, () => restored.map((saved) => `Restored ${describeSaved(saved)}.`).join("\n"));
}

async function discard(id: string, flags: JsonFlag): Promise<void> {
  const { clone, discardSaved } = await openCurrentMount();
  print(await discardSaved(clone, id), flags, (saved) => `Discarded ${describeSaved(saved)}.`);
}
