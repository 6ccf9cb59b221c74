import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { TrunksError } from "../errors.ts";
import { usablePath } from "./byte-paths.ts";
import { type GitOptions, git, gitLines, tryGit } from "./git.ts";
import { encodeName } from "./ref-name.ts";

/** A Git repository on this machine, seen as it is stored: replacements and grafts do not apply. */
export interface Repository {
  /** The options that make a Git command run in this repository. */
  git: GitOptions;
  objectFormat: "sha1" | "sha256";
  /** Its object folder. */
  objects: string;
  /** The file that lists the commits whose parents a shallow clone lacks. */
  shallowFile: string;
}

export interface FoundObject {
  id: string;
  type: string;
  size: number;
}

const AS_STORED = { GIT_NO_REPLACE_OBJECTS: "1", GIT_GRAFT_FILE: join("no", "grafts") };

/** Variables that a parent Git process may have set, and that a command in another repository must not inherit. */
const INHERITED = [
  "GIT_WORK_TREE",
  "GIT_COMMON_DIR",
  "GIT_INDEX_FILE",
  "GIT_OBJECT_DIRECTORY",
  "GIT_ALTERNATE_OBJECT_DIRECTORIES",
  "GIT_SHALLOW_FILE",
  "GIT_NAMESPACE",
];

/** The environment for a Git command that must find its repository by itself. */
export const UNSET_REPOSITORY_ENV: GitOptions["env"] = Object.fromEntries(
  ["GIT_DIR", ...INHERITED].map((name) => [name, undefined]),
);

/** The repository at `cwd`, or the one that Git started us in. Git is asked for its folders, as `.git` may be a file. */
export async function openLocalRepository(cwd?: string, env?: GitOptions["env"]): Promise<Repository> {
  const options = { cwd, env: { ...env, ...AS_STORED } };
  const paths = ["--path-format=absolute", "--git-path", "objects", "--git-path", "shallow"];
  const lines = await gitLines(["rev-parse", "--show-object-format", ...paths], { ...options, encoding: "latin1" });
  const [format, objects = "", shallowFile = ""] = lines.map((line) => usablePath(Buffer.from(line, "latin1")));
  if (format !== "sha1" && format !== "sha256") throw new TrunksError("unsupported", "Trunks needs Git 2.31 or later.");
  return { git: options, objectFormat: format, objects, shallowFile };
}

/** Makes an empty bare repository in `folder`. */
export async function createRepository(folder: string, objectFormat: Repository["objectFormat"]): Promise<Repository> {
  const env = { ...UNSET_REPOSITORY_ENV, ...AS_STORED, GIT_DIR: folder };
  await git(["init", "--quiet", "--bare", "--template=", `--object-format=${objectFormat}`], { env });
  return { git: { env }, objectFormat, objects: join(folder, "objects"), shallowFile: join(folder, "shallow") };
}

/** What each id, ref name or `name^{}` stands for, if the repository holds it. Never makes a partial clone fetch. */
export async function findObjects(
  repository: Repository,
  names: readonly string[],
): Promise<(FoundObject | undefined)[]> {
  if (names.length === 0) return [];
  const env = { ...repository.git.env, GIT_NO_LAZY_FETCH: "1" };
  const input = encodeName(`${names.join("\n")}\n`);
  const lines = await gitLines(["cat-file", "--batch-check", "--buffer"], { ...repository.git, env, input });
  return lines.map((line) => {
    const [, id, type = "", size] = /^([0-9a-f]+) (commit|tree|blob|tag) (\d+)$/.exec(line) ?? [];
    return id ? { id, type, size: Number(size) } : undefined;
  });
}

/** Those of the ids that the repository holds. */
export async function heldObjects(repository: Repository, ids: Iterable<string>): Promise<Set<string>> {
  const found = await findObjects(repository, [...new Set(ids)]);
  return new Set(found.flatMap((object) => object?.id ?? []));
}

export async function shallowCommits({ shallowFile }: Repository): Promise<Set<string>> {
  const text = await readFile(shallowFile, "latin1").catch(() => "");
  return new Set(text.split("\n").filter(Boolean));
}

export async function isLocalAncestor(repository: Repository, ancestor: string, descendant: string): Promise<boolean> {
  return (await tryGit(["merge-base", "--is-ancestor", ancestor, descendant], repository.git)).status === 0;
}

/** Input for a Git command that reads revisions from stdin. */
export function revisions(include: Iterable<string>, exclude: Iterable<string> = []): string {
  return [...include, ...[...exclude].map((id) => `^${id}`)].map((line) => `${line}\n`).join("");
}
