// What decides whether a push can start runs at all. Runners apply these rules, and `git push` reports by them.

/** The first that exists is the one that counts. */
export const WORKFLOW_FOLDERS = [".trunks/workflows", ".github/workflows"];

/** As on GitHub, a push of more tags starts no run for them, so that an import does not release every version again. */
export const MOST_TAGS = 3;

const SKIP_MARK = /\[(skip ci|ci skip|no ci|skip actions|actions skip)\]|^skip-checks: ?true(?=\s*$(?![\s\S]))/im;

/** The paths of a commit's workflows. `listFolder` gives the names of a folder's files, if the folder exists. */
export async function listWorkflows(source: {
  listFolder(path: string): Promise<readonly string[] | undefined>;
}): Promise<string[]> {
  for (const folder of WORKFLOW_FOLDERS) {
    const names = await source.listFolder(folder);
    if (names) {
      return names
        .filter((name) => /\.ya?ml$/.test(name))
        .map((name) => `${folder}/${name}`)
        .sort();
    }
  }
  return [];
}

/** How the pusher asked for no runs, if they did. `options` are those of `git push -o`. */
export function whyPushIsSkipped(message: string, options: readonly string[]): string | undefined {
  if (options.includes("ci.skip")) return "it was pushed with -o ci.skip";
  const mark = SKIP_MARK.exec(message)?.[0];
  return mark && `the commit message says ${mark}`;
}
