import { appendFile } from "node:fs/promises";
import { join } from "node:path";
import { mapConcurrently } from "../../concurrently.ts";
import { hasCode, TrunksError } from "../../errors.ts";
import { listCommits } from "../../git/commit-graph.ts";
import { gitLines, gitStream, tryGit } from "../../git/git.ts";
import { listLocalRefs } from "../../git/local-refs.ts";
import { missingObjects, verifyPack } from "../../git/packs.ts";
import { BRANCHES } from "../../git/ref-name.ts";
import { createRepository, findObjects, heldObjects, type Repository, revisions } from "../../git/repository.ts";
import { storeAsChunks } from "../../objects/large.ts";
import { ObjectReader } from "../../objects/reader.ts";
import { LARGE_BLOB_BYTES, type LargeBlob, type SegmentDraft, segmentKey } from "../../objects/segment.ts";
import { drain } from "../../store/body.ts";
import type { Store } from "../../store/store.ts";
import { indexSegments } from "../git/index-segments.ts";
import { packLayers, unpackSegments } from "../git/repack.ts";
import { findTrunksRemote } from "../select.ts";
import type { Salvage, SalvageRequest } from "./salvage.ts";

/** Gathers the objects in a scratch repository, where Git computes every id. The user's clone is only read. */
export class GitSalvage implements Salvage {
  readonly repository: Repository;
  isIntact = false;
  readonly #folder: string;
  readonly #clone: Repository | undefined;
  /** Reads the sound segments only. */
  readonly #reader: ObjectReader;
  /** The large blobs that can still be put together from their chunks. */
  readonly #large = new Map<string, LargeBlob>();
  readonly #whole = new Set<string>();
  #orphanTips: string[] = [];

  private constructor(repository: Repository, { source, segments, folder, clone }: SalvageRequest) {
    this.repository = repository;
    this.#folder = folder;
    this.#clone = clone;
    this.#reader = new ObjectReader({ ...source, segments: segments.sound, cache: undefined, reload: undefined });
  }

  static async open(request: SalvageRequest): Promise<GitSalvage> {
    const { source, segments, roots, clone, folder } = request;
    const objects = segments.sound.filter(({ kind }) => kind === "objects");
    const repository = await unpackSegments({ ...source, reload: undefined }, objects, folder);
    const salvage = new GitSalvage(repository, request);
    await salvage.#joinLargeBlobs();
    salvage.isIntact =
      segments.broken.length === 0 &&
      salvage.#large.size === source.large.size &&
      (await heldObjects(repository, roots)).size === new Set(roots).size &&
      (await salvage.#areWhole(roots));

    for (const segment of segments.broken.filter(({ kind }) => kind === "objects")) {
      // This machine's cache may have a good copy.
      await indexSegments(source, [segment], repository).catch(async (error: unknown) => {
        if (!hasCode(error, "damaged", "not_found", "git_failed")) throw error;
        await takeWhatIsReadable(source.store, [segment.id], repository);
      });
    }
    if (!salvage.isIntact) await takeWhatIsReadable(source.store, segments.retired, repository);
    const orphans = await createRepository(join(folder, "orphans"), source.format);
    await takeWhatIsReadable(source.store, segments.orphans, orphans);
    salvage.#orphanTips = await newestCommits(orphans);
    const lenders = clone?.objectFormat === source.format ? [orphans, clone] : [orphans];
    await appendFile(join(repository.objects, "info", "alternates"), lenders.map((one) => `${one.objects}\n`).join(""));
    return salvage;
  }

  async whole(ids: readonly string[]): Promise<Set<string>> {
    const held = await heldObjects(this.repository, ids);
    await this.#findWhole([...held].filter((id) => !this.#whole.has(id)));
    return new Set(ids.filter((id) => this.#whole.has(id)));
  }

  async unnamedCommits(candidates: readonly string[], known: readonly string[]): Promise<string[]> {
    const tips = await this.whole([...candidates, ...this.#orphanTips]);
    if (tips.size === 0) return [];
    const graph = await listCommits(this.repository, tips, await this.whole(known));
    const parents = new Set([...graph.values()].flat());
    return [...tips].filter((id) => graph.has(id) && !parents.has(id));
  }

  async clonedBranches(): Promise<Map<string, string>> {
    const clone = this.#clone;
    const remote = clone && (await findTrunksRemote(clone.git.cwd));
    if (!clone || !remote) return new Map();
    const prefix = `refs/remotes/${remote.name}/`;
    const branches = [...(await listLocalRefs(clone, prefix))].filter(([ref]) => ref !== `${prefix}HEAD`);
    return new Map(branches.map(([ref, id]) => [BRANCHES + ref.slice(prefix.length), id]));
  }

  async pack(
    layers: readonly (readonly string[])[],
    store: (draft: SegmentDraft) => Promise<void>,
  ): Promise<LargeBlob[]> {
    const { repository } = this;
    const folder = this.#folder;
    const flags = [`--filter=blob:limit=${LARGE_BLOB_BYTES}`, "--filter-print-omitted"];
    const required = layers.map((roots) => ({ roots, required: true }));
    const { drafts, absent } = await packLayers(repository, required, { folder, flags });
    for (const draft of drafts) {
      // Git copies an object from the clone without hashing it.
      await verifyPack(repository, draft).catch((cause: unknown) => {
        throw new TrunksError("damaged", "this clone holds an object that does not match its id. Try: git fsck", {
          cause,
        });
      });
      await store(draft);
    }
    const uncut = [...absent].filter((id) => !this.#large.has(id));
    const blobs = (await findObjects(repository, uncut)).map((blob, index) => {
      if (!blob) throw new TrunksError("conflict", `object ${uncut[index]} has gone from this clone meanwhile.`);
      return { ...blob, open: () => gitStream(["cat-file", "blob", blob.id], repository.git) };
    });
    const cut = await storeAsChunks(this.#reader, blobs, { folder, store });
    return [...[...absent].flatMap((id) => this.#large.get(id) ?? []), ...cut];
  }

  async #joinLargeBlobs(): Promise<void> {
    for (const blob of this.#reader.source.large.values()) {
      try {
        await drain(this.#reader.stream(blob.id));
        this.#large.set(blob.id, blob);
      } catch (error) {
        if (!hasCode(error, "damaged", "not_found")) throw error;
      }
    }
  }

  /** Most roots are whole, so they are walked together, and only a group with a hole in it is split in two. */
  async #findWhole(ids: readonly string[]): Promise<void> {
    if (ids.length === 0 || (await this.#areWhole(ids)) || ids.length === 1) return;
    const half = ids.length >>> 1;
    await this.#findWhole(ids.slice(0, half));
    await this.#findWhole(ids.slice(half));
  }

  async #areWhole(ids: readonly string[]): Promise<boolean> {
    const missing = await missingObjects(this.repository, ["--stdin"], revisions(ids, this.#whole)).catch(
      (error: unknown) => (hasCode(error, "git_failed") ? undefined : Promise.reject(error)),
    );
    if (!missing?.every((id) => this.#large.has(id))) return false;
    for (const id of ids) this.#whole.add(id);
    return true;
  }
}

/** Takes the objects of segments that no hash vouches for. From a damaged pack, Git takes those that it can still read. */
async function takeWhatIsReadable(store: Store, ids: readonly string[], repository: Repository): Promise<void> {
  await mapConcurrently(ids, 4, async (id) => {
    for (const command of [
      ["index-pack", "--stdin"],
      ["unpack-objects", "-q", "-r"],
    ]) {
      const input = await store.read(segmentKey(id));
      if (!input || (await tryGit(command, { ...repository.git, input })).status === 0) return;
    }
  });
}

/** The commits of a repository that are no parent of another one there. Their history need not be present. */
async function newestCommits({ git }: Repository): Promise<string[]> {
  const all = await gitLines(["cat-file", "--batch-all-objects", "--batch-check=%(objecttype) %(objectname)"], git);
  const commits = all.flatMap((line) => (line.startsWith("commit ") ? line.slice("commit ".length) : []));
  if (commits.length === 0) return [];
  const bodies = await gitLines(["cat-file", "--batch"], { ...git, input: revisions(commits), encoding: "latin1" });
  const parents = new Set<string>();
  let inHeader = false;
  for (const line of bodies) {
    if (inHeader && line.startsWith("parent ")) parents.add(line.slice("parent ".length));
    else inHeader = /^tree [0-9a-f]+$/.test(line);
  }
  return commits.filter((id) => !parents.has(id));
}
