import { join, relative, resolve } from "node:path";
import { listWorkflows, WORKFLOW_FOLDERS } from "../../lib/ci/push-rules.ts";
import { TrunksError } from "../../lib/errors.ts";
import { tryGit } from "../../lib/git/git.ts";
import { lintWorkflow } from "../workflow/lint.ts";
import type { FileProblem } from "../workflow/template.ts";
import { folderSource } from "./folder-source.ts";

export interface LintReport {
  object: "lint";
  /** Every path, here and in the problems, is relative to `cwd`. */
  files: string[];
  problems: FileProblem[];
}

/** Lints the given files and folders, or else the workflows of the work tree that holds `cwd`. */
export async function lintFiles(given: readonly string[], cwd: string): Promise<LintReport> {
  const { status, stdout } = await tryGit(["rev-parse", "--show-cdup"], { cwd });
  const top = resolve(cwd, status === 0 ? stdout.trim() : ".");
  const named = await Promise.all(given.map((path) => filesAt(resolve(cwd, path))));
  const paths =
    given.length > 0 ? named.flat() : (await listWorkflows(folderSource(top))).map((path) => join(top, path));
  if (paths.length === 0) {
    throw new TrunksError("not_found", `there are no workflows in ${WORKFLOW_FOLDERS.join(" or ")} of ${top}.`);
  }
  const files = [...new Set(paths.map((path) => resolve(cwd, path)))];
  // A fault in a called workflow is found once for itself and once for each caller.
  const problems = new Map<string, FileProblem>();
  for (const file of files) {
    const root = /^(.*)[/\\]\.(?:github|trunks)[/\\]workflows[/\\][^/\\]+$/.exec(file)?.[1] ?? top;
    const source = folderSource(root);
    const bytes = await source.readFile(file);
    if (!bytes) throw new TrunksError("not_found", `there is no file ${relative(cwd, file) || "."}.`);
    for (const found of await lintWorkflow(source, relative(root, file), bytes)) {
      const problem = { ...found, file: relative(cwd, resolve(root, found.file)) };
      problems.set(JSON.stringify(problem), problem);
    }
  }
  return { object: "lint", files: files.map((file) => relative(cwd, file)), problems: [...problems.values()] };
}

/** A folder stands for the YAML files directly in it, if it has any. */
async function filesAt(path: string): Promise<string[]> {
  const names = (await folderSource(path).listFolder("."))?.filter((name) => /\.ya?ml$/.test(name)) ?? [];
  return names.length > 0 ? names.sort().map((name) => join(path, name)) : [path];
}
