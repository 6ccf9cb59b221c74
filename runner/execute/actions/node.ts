import { existsSync } from "node:fs";
import { readdir } from "node:fs/promises";
import { dirname, join, relative } from "node:path";
import type { StepRun } from "../state.ts";

export const OWN_NODE_MAJOR = Number.parseInt(process.versions.node, 10);

/**
 * The command line of a Node for an action that asks for this major version, or `undefined` if none is new enough. It
 * prefers the one given with `--action-node`, then the runner's own, and then the nearest newer one.
 */
export async function findActionNode(run: StepRun, wanted: number): Promise<string[] | undefined> {
  const { node, actionNodes } = run.job.processHost;
  const given = actionNodes.get(wanted);
  if (given || wanted <= OWN_NODE_MAJOR) return given ?? node;
  const candidates = [...[...actionNodes].map(([major, words]) => ({ major, words })), ...(await cachedNodes(run))];
  for (const { words } of candidates.filter(({ major }) => major >= wanted).sort((a, b) => a.major - b.major)) {
    if (await starts(run, words)) return words;
  }
  return undefined;
}

/** What `setup-node` has installed, newest first. On the host, the tool caches of jobs in other folders count too. */
async function cachedNodes({ job }: StepRun): Promise<{ major: number; words: string[] }[]> {
  const isHost = job.processHost === job.host;
  const own = job.folder.toolCache(isHost ? "host" : "container");
  const others = isHost ? (await namesIn(dirname(own))).map((name) => join(dirname(own), name)) : [];
  const found: { major: number; words: string[] }[] = [];
  for (const cache of new Set([own, ...others])) {
    const versions = await namesIn(join(cache, "node"));
    for (const version of versions.sort((a, b) => b.localeCompare(a, "en", { numeric: true }))) {
      const folder = join(cache, "node", version, process.arch);
      // The toolkit writes this file once it has copied the whole tool.
      if (!existsSync(`${folder}.complete`)) continue;
      const program = join(job.processHost.toolCache, relative(own, folder), "bin", "node");
      found.push({ major: Number.parseInt(version, 10), words: [program] });
    }
  }
  return found;
}

function namesIn(folder: string): Promise<string[]> {
  return readdir(folder).catch(() => []);
}

/** A Node in the containers' tool cache may have been built for another image's C library. */
async function starts({ job, signal }: StepRun, node: string[]): Promise<boolean> {
  const command = { words: [...node, "--version"], cwd: job.workspace, env: job.processHost.env };
  const exited = job.pipe.run(() => job.processHost.start(command), { onOutput: () => undefined, signal });
  return (await exited.catch(() => undefined)) === 0;
}
