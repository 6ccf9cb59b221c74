import { gitStream } from "../../git/git.ts";
import { createRepository } from "../../git/repository.ts";
import { packOf } from "../../objects/pack-stream.ts";
import { compareTrees, rootOf } from "../../objects/paths.ts";
import { withScratch } from "../../scratch.ts";
import type { TrunkRepo } from "../trunk.ts";
import { indexPack } from "./index-segments.ts";

/** Hands `use` Git's patch between two commits of a trunk. Only the files that differ are read from the storage. */
export function withPatch<Result>(
  trunk: TrunkRepo,
  { before, after }: { before: string; after: string },
  use: (patch: AsyncIterable<Buffer>) => Promise<Result>,
): Promise<Result> {
  const reader = trunk.reader();
  return withScratch(async (folder) => {
    const repository = await createRepository(folder, trunk.state.objectFormat);
    await indexPack(repository, packOf(reader, (await compareTrees(reader, before, after)).objects));
    const trees = await Promise.all([before, after].map((commit) => rootOf(reader, commit)));
    return use(gitStream(["diff-tree", "--patch", "--find-renames", ...trees], repository.git));
  });
}
