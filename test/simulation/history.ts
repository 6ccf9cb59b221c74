import { formatCommit } from "../../lib/objects/commit.ts";
import { formatRecipe } from "../../lib/objects/large-reader.ts";
import { type GitObject, objectId } from "../../lib/objects/object.ts";
import { packObjects } from "../../lib/objects/pack-writer.ts";
import { ObjectReader } from "../../lib/objects/reader.ts";
import type { LargeBlob, SegmentDraft } from "../../lib/objects/segment.ts";
import { formatTree, MODE } from "../../lib/objects/tree.ts";
import type { UploadObjects } from "../../lib/trunk/push.ts";
import type { TrunkRepo } from "../../lib/trunk/trunk.ts";
import type { Repacker } from "../../lib/trunk/upkeep/collect.ts";

const WORKFLOW = "on: push\njobs:\n  test:\n    runs-on: linux\n    steps:\n      - run: test\n";

/** Every object that any client has made. It stands in for their clones, and for Git where Git would pack. */
export class History {
  readonly objects = new Map<string, GitObject & { links: string[] }>();
  /** Blobs that are stored as chunks, each with its chunks and then its recipe. They are tiny, and share chunks. */
  readonly large = new Map<string, LargeBlob & { parts: string[] }>();
  readonly commits: string[] = [];

  /** `chunks` spells the content of a large file, a letter a chunk. */
  commit(parent: string | undefined, chunks: string) {
    const blob = (text: string | Buffer) => this.#add({ type: "blob", body: Buffer.from(text) }, []);
    const tree = (entries: { mode: number; name: string; id: string }[]) =>
      this.#add(
        { type: "tree", body: formatTree(entries) },
        entries.map(({ id }) => id),
      );
    const folder = (name: string, id: string) => ({ mode: MODE.tree, name, id });
    const file = (name: string, id: string) => ({ mode: MODE.file, name, id });

    const entries = [folder(".trunks", tree([folder("workflows", tree([file("ci.yml", blob(WORKFLOW))]))]))];
    if (chunks) {
      const [id, parts] = [blob(chunks), [...chunks].map(blob)];
      const recipe = blob(formatRecipe(parts.map((id) => ({ id, size: 1 }))));
      this.large.set(id, { id, size: chunks.length, recipe, parts: [...parts, recipe] });
      entries.push(file("large", id));
    }
    const [root, parents] = [tree(entries), parent ? [parent] : []];
    const who = { name: "T", email: "t@example.com", time: this.commits.length, zone: "+0000" };
    const id = this.#add(
      { type: "commit", body: formatCommit({ tree: root, parents, author: who, committer: who, message: "x\n" }) },
      [root, ...parents],
    );
    this.commits.push(id);
    return id;
  }

  closure(ids: Iterable<string>) {
    const all = new Set(ids);
    for (const id of all) for (const link of this.objects.get(id)?.links ?? []) all.add(link);
    return all;
  }

  /** Sends what the trunk lacks, as the helper does: it builds on any commit that the trunk holds, garbage or not. */
  supply(trunk: TrunkRepo): UploadObjects {
    return async (updates, store) => {
      const [reader, { segments, large: known }] = [trunk.reader(), trunk.state];
      const wanted = updates.flatMap((update) => update.new ?? []);
      const held = await reader.has([...this.closure(wanted)].filter((id) => this.commits.includes(id)));
      const { draft, large } = this.#draft(wanted, held, (id) => this.objects.get(id) as GitObject);
      const parts = [...new Set(large.filter(({ id }) => !known.has(id)).flatMap(({ parts }) => parts))];
      const stored = await reader.has(
        parts,
        segments.filter(({ kind }) => kind === "chunks"),
      );
      const chunks = parts.filter((id) => !stored.has(id)).map((id) => this.objects.get(id) as GitObject);
      if (chunks.length > 0) {
        await store({ kind: "chunks", ...packObjects("sha1", chunks), tips: [], roots: [], bases: [] });
      }
      if (draft) await store(draft);
      return large.map(({ id, size, recipe }) => ({ id, size, recipe }));
    };
  }

  /** Reads what it keeps from the trunk's segments, so that it fails where Git would. Nothing is retained. */
  readonly repack: Repacker = async (source, layers) => {
    const live = layers.flatMap(({ roots, required }) => (required ? roots : []));
    const ids = [...this.closure(live)].filter((id) => !this.large.has(id));
    const read = await new ObjectReader(source).readMany(ids);
    const { draft, large } = this.#draft(live, new Set(), (id) => read[ids.indexOf(id)]);
    return { drafts: draft ? [draft] : [], large: new Set(large.map(({ id }) => id)) };
  };

  /** Stores all that `roots` lead to, as a repair does from a clone. Gives the large blobs among it. */
  async storeAll(roots: readonly string[], store: (draft: SegmentDraft) => Promise<void>) {
    const objectOf = (id: string) => this.objects.get(id) as GitObject;
    const { draft, large } = this.#draft(roots, new Set(), objectOf);
    const chunks = [...new Set(large.flatMap(({ parts }) => parts))].map(objectOf);
    if (chunks.length > 0)
      await store({ kind: "chunks", ...packObjects("sha1", chunks), tips: [], roots: [], bases: [] });
    if (draft) await store(draft);
    return large.map(({ id, size, recipe }) => ({ id, size, recipe }));
  }

  #draft(wanted: readonly string[], held: ReadonlySet<string>, objectOf: (id: string) => GitObject) {
    const covered = this.closure(held);
    const ids = [...this.closure(wanted)].filter((id) => !covered.has(id));
    const parentOf = (id: string) => this.objects.get(id)?.links[1];
    const roots = ids.filter((id) => this.commits.includes(id) && !ids.includes(parentOf(id) ?? ""));
    const bases = [...new Set([...roots.flatMap((id) => parentOf(id) ?? []), ...wanted.filter((id) => held.has(id))])];
    const reached = this.closure(bases);
    const sent = [...this.closure(wanted)].filter((id) => !reached.has(id));
    const packed = sent.filter((id) => !this.large.has(id)).map(objectOf);
    const tips = [...new Set(wanted)].filter((id) => sent.includes(id));
    const draft: SegmentDraft | undefined =
      packed.length > 0 ? { kind: "objects", ...packObjects("sha1", packed), tips, roots, bases } : undefined;
    return { draft, large: sent.flatMap((id) => this.large.get(id) ?? []) };
  }

  #add(object: GitObject, links: string[]) {
    const id = objectId("sha1", object);
    this.objects.set(id, { ...object, links });
    return id;
  }
}
