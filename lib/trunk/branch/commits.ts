import { TrunksError } from "../../errors.ts";
import { systemIdentity } from "../../git/identity.ts";
import { type CommitObject, formatCommit, parseCommit } from "../../objects/commit.ts";
import { editTree } from "../../objects/edit-tree.ts";
import { changedFiles } from "../../objects/files.ts";
import type { Signature } from "../../objects/headers.ts";
import type { Person } from "../../shapes.ts";
import type { Edit } from "./file-tree.ts";
import type { LocalObjects } from "./local-objects.ts";

/** The author from Git's environment variables, or else this process's user. Git's configuration is not read. */
export function defaultAuthor(): Person {
  const { GIT_AUTHOR_NAME: name, GIT_AUTHOR_EMAIL: email = "" } = process.env;
  return { name: name || systemIdentity().name, email };
}

export function signatureNow({ name, email }: Person): Signature {
  if (typeof name !== "string" || name.trim() === "" || typeof email !== "string") {
    throw new TrunksError("invalid", "an author needs a name and an email address.");
  }
  return { name: name.trim(), email, time: Math.floor(Date.now() / 1000), zone: "+0000" };
}

/** Checks a commit message, and returns it as Git stores it, with one final newline. */
export function checkedMessage(message: string): string {
  if (typeof message !== "string" || message.trim() === "") throw new TrunksError("invalid", "the message is empty.");
  if (message.includes("\0")) throw new TrunksError("invalid", "a message cannot hold a NUL character.");
  return `${message.trimEnd()}\n`;
}

/** Applies edits to a commit's tree and returns the new tree's id. Every edited node must have an id. */
export async function editedTree(
  objects: LocalObjects,
  commit: string | null,
  edits: readonly Edit[],
): Promise<string> {
  const files = edits.map(({ path, node }) => [path, node && { mode: node.mode, id: node.id as string }] as const);
  return editTree(objects, await treeOfCommit(objects, commit), new Map(files));
}

export async function treeOfCommit(objects: LocalObjects, commit: string | null): Promise<string | undefined> {
  return commit === null ? undefined : parseCommit(await objects.body(commit, "commit")).tree;
}

export function addCommit(objects: LocalObjects, commit: CommitObject): Promise<string> {
  return objects.add({ type: "commit", body: formatCommit(commit) });
}

export async function editsBetween(
  objects: LocalObjects,
  before: string | null,
  after: string | null,
): Promise<Edit[]> {
  const [old, current] = await Promise.all([treeOfCommit(objects, before), treeOfCommit(objects, after)]);
  return (await changedFiles(objects, old, current)).map(({ path, after: node }) => ({ path, node }));
}
