import { join } from "node:path";
import { mapConcurrently } from "../../concurrently.ts";
import { hasCode, TrunksError } from "../../errors.ts";
import { tryGit } from "../../git/git.ts";
import type { PackFiles } from "../../git/packs.ts";
import type { Repository } from "../../git/repository.ts";
import { readPart } from "../../objects/download.ts";
import type { ObjectSource } from "../../objects/reader.ts";
import type { Segment } from "../../objects/segment.ts";
import { drain } from "../../store/body.ts";
import type { ByteStream } from "../../store/store.ts";
import type { ProgressListener } from "../writer.ts";

const AT_ONCE = 16;

export interface IndexOptions {
  /** More flags for `git index-pack`. */
  flags?: readonly string[];
  onProgress?: ProgressListener;
}

/** Hands a pack to Git, which computes every object's id from its content, and gives the files that Git wrote. */
export async function indexPack(
  repository: Repository,
  pack: ByteStream,
  flags: readonly string[] = [],
): Promise<PackFiles> {
  const config = { "pack.writeReverseIndex": "false" };
  const { status, stdout, stderr } = await tryGit(["index-pack", "--stdin", ...flags], {
    ...repository.git,
    config,
    input: pack,
  });
  const name = /^(?:pack|keep)\t([0-9a-f]+)/.exec(stdout)?.[1];
  if (status !== 0 || !name) throw new TrunksError("git_failed", `git index-pack failed: ${stderr.trim()}`);
  const base = join(repository.objects, "pack", `pack-${name}`);
  return { pack: `${base}.pack`, index: `${base}.idx` };
}

/** Downloads whole segments into a repository, each as a pack of its own. */
export function indexSegments(
  source: ObjectSource,
  segments: readonly Segment[],
  repository: Repository,
  { flags, onProgress }: IndexOptions = {},
): Promise<PackFiles[]> {
  const total = segments.reduce((sum, { pack }) => sum + pack.bytes, 0);
  let done = 0;
  const download = async function* (segment: Segment): ByteStream {
    for await (const chunk of readPart(source, segment, "pack")) {
      done += chunk.length;
      onProgress?.(done, total);
      yield chunk;
    }
  };
  return mapConcurrently(segments, AT_ONCE, async (segment) => {
    try {
      return await indexPack(repository, download(segment), flags);
    } catch (error) {
      // Git may fail on a corrupt byte before our checksum at the end shows it. Read to the end to report the real
      // cause.
      if (hasCode(error, "git_failed")) await drain(readPart(source, segment, "pack"));
      throw error;
    }
  });
}
