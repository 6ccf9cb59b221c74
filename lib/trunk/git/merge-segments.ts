import { boundaryOf, type ParentMap, reachable, rootsOf } from "../../git/commit-graph.ts";
import { git, gitLines } from "../../git/git.ts";
import { listObjects, writePack } from "../../git/packs.ts";
import { type Repository, revisions } from "../../git/repository.ts";
import type { SegmentDraft, SegmentOutline } from "../../objects/segment.ts";
import type { Merger } from "../upkeep/merge.ts";
import { mergedOutline } from "../upkeep/merge-plan.ts";
import { unpackSegments } from "./repack.ts";

/** Object ids, each with its line from `git rev-list --objects`. The path in that line guides Git's search for deltas. */
type ObjectList = Map<string, string>;

/** A scratch repository that holds only the segments to merge, so its objects refer to many that it lacks. */
interface Inputs {
  repository: Repository;
  /** The type of each object, by id. */
  types: ReadonlyMap<string, string>;
  /** Each commit's parents, and each tag's target. */
  links: ParentMap;
}

/**
 * Each push stored its files whole, and Git finds deltas between them. If `wanted` leads to only some of the objects,
 * the rest go into a second segment, which a plain clone does not download. No object is dropped.
 */
export const mergeSegmentsWithGit: Merger = async (source, { state, inputs: segments, wanted, folder }) => {
  const inputs = await readInputs(await unpackSegments(source, segments, folder));
  const { repository, types, links } = inputs;
  const commitsIn = (ids: Iterable<string>): ParentMap =>
    new Map([...ids].filter((id) => types.get(id) === "commit").map((id) => [id, links.get(id) ?? []]));
  const draftOf = async (objects: ObjectList, outline: SegmentOutline): Promise<SegmentDraft> => {
    const files = await writePack(repository, revisions(objects.values()), { folder });
    return { kind: "objects", ...files, ...outline };
  };
  const merged = mergedOutline(state, segments, {
    inside: new Set(segments.flatMap(({ bases }) => bases).filter((id) => types.has(id))),
    parents: new Set([...commitsIn(links.keys()).values()].flat()),
  });

  const entries = wanted.filter((id) => types.has(id));
  const history = reachable(links, entries);
  const isMixed = entries.length > 0 && merged.tips.some((id) => !history.has(id));
  const cloned = await contentsOf(inputs, isMixed ? history : types.keys());
  const otherTips = merged.tips.filter((id) => !cloned.has(id));
  if (otherTips.length === 0) return [await draftOf(isMixed ? await contentsOf(inputs, types.keys()) : cloned, merged)];

  const others = [...types.keys()].filter((id) => !cloned.has(id));
  const otherLinks = new Map(others.flatMap((id) => (links.has(id) ? [[id, links.get(id) ?? []]] : [])));
  const shared = boundaryOf(otherLinks).filter((id) => cloned.has(id));
  // A file that both parts have is stored in both, unless the second part's bases lead to it.
  const rest = await contentsOf(inputs, others);
  for (const id of (await contentsOf(inputs, reachable(links, shared))).keys()) if (cloned.has(id)) rest.delete(id);
  return [
    await draftOf(cloned, {
      tips: [...new Set([...entries, ...merged.tips.filter((id) => cloned.has(id))])],
      roots: rootsOf(commitsIn(cloned.keys())),
      bases: merged.bases,
    }),
    await draftOf(rest, { tips: otherTips, roots: rootsOf(commitsIn(others)), bases: [...merged.bases, ...shared] }),
  ];
};

async function readInputs(repository: Repository): Promise<Inputs> {
  const all = await gitLines(
    ["cat-file", "--batch-all-objects", "--batch-check=%(objectname) %(objecttype)"],
    repository.git,
  );
  const types = new Map(all.map((line) => line.split(" ") as [string, string]));
  const idsOf = (wanted: string): string[] => [...types].flatMap(([id, type]) => (type === wanted ? id : []));
  const commits = await gitLines(["rev-list", "--no-walk", "--parents", "--stdin"], {
    ...repository.git,
    input: revisions(idsOf("commit")),
  });
  const links = new Map(commits.map((line) => line.split(" ")).map(([id = "", ...parents]) => [id, parents]));
  for (const [id, target] of await tagTargets(repository, idsOf("tag"))) links.set(id, [target]);
  return { repository, types, links };
}

/** Git cannot peel a tag whose target is absent, so this reads the first line of each. */
async function tagTargets(repository: Repository, tags: readonly string[]): Promise<Map<string, string>> {
  const targets = new Map<string, string>();
  if (tags.length === 0) return targets;
  const options = { ...repository.git, input: revisions(tags), encoding: "latin1" as const };
  const output = await git(["cat-file", "--batch=%(objectsize)"], options);
  let at = 0;
  for (const id of tags) {
    const start = output.indexOf("\n", at) + 1;
    targets.set(id, output.slice(start + "object ".length, start + "object ".length + id.length).toLowerCase());
    at = start + Number(output.slice(at, start)) + 1;
  }
  return targets;
}

/** Those of `ids` that the inputs hold, with the trees and blobs that they lead to there. Parents are not followed. */
async function contentsOf({ repository, types }: Inputs, ids: Iterable<string>): Promise<ObjectList> {
  const held = [...ids].filter((id) => types.has(id));
  const objects: ObjectList = new Map();
  // Commits go first and alone, because a tree that is named directly has no path.
  for (const type of ["commit", "tree"]) {
    const starts = held.filter((id) => types.get(id) === type && !objects.has(id));
    if (starts.length === 0) continue;
    for await (const lines of listObjects(
      repository,
      ["--no-walk", "--missing=allow-any", "--stdin"],
      revisions(starts),
    )) {
      for (const line of lines.toString().split("\n")) {
        const [id = ""] = line.split(" ", 1);
        if (types.has(id) && !objects.has(id)) objects.set(id, line);
      }
    }
  }
  for (const id of held) if (!objects.has(id)) objects.set(id, id);
  return objects;
}
