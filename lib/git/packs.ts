import { readdir } from "node:fs/promises";
import { join } from "node:path";
import { drain } from "../store/body.ts";
import { git, gitStream } from "./git.ts";
import { type Repository, revisions } from "./repository.ts";

export interface PackFiles {
  pack: string;
  index: string;
}

export interface PackOptions {
  /** Where to write. Git renames its files from the object folder to here, so both must be on one file system. */
  folder: string;
  progress?: boolean;
  /** Leave out the objects of the repository's own packs that have a `.keep` file. */
  skipKept?: boolean;
}

/** The flag overrides `pack.packSizeLimit` wherever it is set. It is huge because 0 would mean "as configured". */
const ONE_PACK = "--max-pack-size=1024g";

/** Has Git write one self-contained pack, and its index, from a list of objects. */
export async function writePack(
  repository: Repository,
  input: string | AsyncIterable<Uint8Array | string>,
  { folder, progress, skipKept }: PackOptions,
): Promise<PackFiles> {
  const base = join(folder, "pack");
  const flags = ["--delta-base-offset", "--index-version=2", ONE_PACK, progress ? "--progress" : "--quiet"];
  if (skipKept) flags.push("--honor-pack-keep");
  const config = { "pack.writeReverseIndex": "false" };
  const name = await git(["pack-objects", ...flags, base], { ...repository.git, config, input, showStderr: progress });
  return { pack: `${base}-${name}.pack`, index: `${base}-${name}.idx` };
}

/** Has Git compute every id from the pack's content, and throws unless the index says the same. */
export async function verifyPack(
  repository: Repository,
  { pack }: PackFiles,
  flags: readonly string[] = [],
): Promise<void> {
  await git(["index-pack", "--verify", ...flags, pack], repository.git);
}

/**
 * The output of `git rev-list --objects <flags>`, fit for `writePack`. The ids of objects that it omitted (`~`) or found
 * missing (`?`) go into `absent` instead.
 */
export async function* listObjects(
  repository: Repository,
  flags: readonly string[],
  input: string,
  absent?: Set<string>,
): AsyncGenerator<Buffer> {
  let rest = "";
  for await (const chunk of gitStream(["rev-list", "--objects", ...flags], { ...repository.git, input })) {
    const text = rest + chunk.toString("latin1");
    const end = text.lastIndexOf("\n") + 1;
    rest = text.slice(end);
    const present = text.slice(0, end).replace(/(?<=^|\n)[~?]([0-9a-f]+)\n/g, (_, id: string) => {
      absent?.add(id);
      return "";
    });
    // A path is only a hint for finding deltas, and `git pack-objects` cannot read a very long one.
    yield Buffer.from(
      present.replace(/^([0-9a-f]+ )([^\n]{1000,})/gm, (_, id: string, path: string) => id + path.slice(-1000)),
      "latin1",
    );
  }
}

/** The objects that `listObjects` reaches but the repository lacks. Git before 2.43 fails at a missing commit. */
export async function missingObjects(
  repository: Repository,
  flags: readonly string[],
  input: string,
): Promise<string[]> {
  const missing = new Set<string>();
  await drain(listObjects(repository, ["--quiet", "--missing=print", ...flags], input, missing));
  return [...missing];
}

/** Makes a partial clone fetch the missing objects of some revisions in one batch. Git would fetch them one by one. */
export async function fetchPromised(repository: Repository, input: string): Promise<void> {
  const packs = await readdir(join(repository.objects, "pack")).catch(() => []);
  if (!packs.some((name) => name.endsWith(".promisor"))) return;
  const missing = await missingObjects(repository, ["--ignore-missing", "--stdin"], input);
  if (missing.length === 0) return;
  await drain(
    gitStream(["pack-objects", "--quiet", "--window=0", "--stdout"], { ...repository.git, input: revisions(missing) }),
  );
}
