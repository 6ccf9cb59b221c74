import { constants, createReadStream } from "node:fs";
import { copyFile, mkdir, open, readdir, readFile, rename, rm, stat, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { type GitObject, OBJECT_TYPES, type ObjectType, objectHash, objectId } from "../../objects/object.ts";
import { ObjectReader } from "../../objects/reader.ts";
import type { ByteRange, ByteStream } from "../../store/store.ts";
import type { TrunkRepo } from "../trunk.ts";

export interface LocalObject {
  type: ObjectType;
  size: number;
  /** Its body, or the file that holds it. */
  content: Buffer | string;
}

/**
 * Unpushed local objects, layered over the trunk's, so that code which reads history or trees sees both. They are kept
 * in memory, or in a folder if they must outlive the process.
 */
export class LocalObjects extends ObjectReader {
  readonly local = new Map<string, LocalObject>();
  /** Copies of objects of the trunk, which are read first and are never pushed. */
  copies: ReadonlyMap<string, LocalObject> = new Map();

  private constructor(
    readonly trunk: TrunkRepo,
    readonly folder: string | undefined,
  ) {
    super(trunk.source());
  }

  static async open(trunk: TrunkRepo, folder?: string): Promise<LocalObjects> {
    const objects = new LocalObjects(trunk, folder);
    if (folder === undefined) return objects;
    await mkdir(folder, { recursive: true });
    for (const name of await readdir(folder)) {
      const [id = "", extension] = name.split(".");
      const [type, content] = [OBJECT_TYPES.find((known) => known === extension), join(folder, name)];
      if (type) objects.local.set(id, { type, size: (await stat(content)).size, content });
    }
    return objects;
  }

  async add(object: GitObject): Promise<string> {
    const { type, body } = object;
    const id = objectId(this.source.format, object);
    if (this.local.has(id)) return id;
    if (this.folder === undefined) {
      this.local.set(id, { type, size: body.length, content: body });
    } else {
      await writeFile(join(this.folder, INCOMING), body);
      await this.#commitIncoming(this.folder, id, type, body.length);
    }
    return id;
  }

  /** The id that a file of any size has as a blob. */
  async hashFile(path: string): Promise<string> {
    const hash = objectHash(this.source.format, "blob", (await stat(path)).size);
    for await (const piece of createReadStream(path)) hash.update(piece);
    return hash.digest("hex");
  }

  /** Adds an object whose id is already known, by copying its body from memory or from a file. */
  async copy(id: string, { type, content }: Omit<LocalObject, "size">): Promise<void> {
    if (this.local.has(id)) return;
    if (typeof content === "string" && this.folder !== undefined) {
      await copyFile(content, join(this.folder, INCOMING), constants.COPYFILE_FICLONE);
      await this.#commitIncoming(this.folder, id, type, (await stat(content)).size);
    } else {
      await this.add({ type, body: typeof content === "string" ? await readFile(content) : content });
    }
  }

  /** Makes a blob of the trunk a local one, so that a push sends it again. */
  async download(id: string): Promise<void> {
    if (this.local.has(id)) return;
    if (this.folder === undefined) return void (await this.add(await this.read(id)));
    await writeFile(join(this.folder, INCOMING), this.trunk.reader().stream(id));
    await this.#commitIncoming(this.folder, id, "blob", (await stat(join(this.folder, INCOMING))).size);
  }

  async keepOnly(ids: ReadonlySet<string>): Promise<void> {
    for (const [id, { content }] of this.local) {
      if (ids.has(id)) continue;
      this.local.delete(id);
      if (typeof content === "string") await rm(content, { force: true });
    }
  }

  override async read(id: string): Promise<GitObject> {
    const object = this.local.get(id);
    if (!object) return (await this.#readCopy(id)) ?? this.trunk.reader().read(id);
    const { type, content } = object;
    return { type, body: typeof content === "string" ? await readFile(content) : content };
  }

  override async *each(ids: readonly string[]): AsyncGenerator<[id: string, object: GitObject]> {
    // Decide once which objects are local, because copies are added in the background.
    const here = new Set(ids.filter((id) => this.#find(id)));
    for (const id of here) yield [id, await this.read(id)];
    yield* this.trunk.reader().each(ids.filter((id) => !here.has(id)));
  }

  override async *stream(id: string, range: ByteRange = { start: 0 }): ByteStream {
    const { content, size = 0 } = this.local.get(id) ?? {};
    const { start, end = size } = range;
    if (content === undefined) yield* this.trunk.reader().stream(id, range);
    else if (typeof content !== "string") yield content.subarray(start, end);
    else if (start < end) yield* createReadStream(content, { start, end: end - 1 });
  }

  override async sizes(ids: readonly string[]): Promise<Map<string, number>> {
    const own = ids.flatMap((id): [string, number][] => {
      const object = this.#find(id);
      return object ? [[id, object.size]] : [];
    });
    return new Map([...own, ...(await this.trunk.reader().sizes(ids.filter((id) => !this.#find(id))))]);
  }

  /** A damaged copy is ignored, so that the object is read from the storage instead. */
  async #readCopy(id: string): Promise<GitObject | undefined> {
    const { type, content } = this.copies.get(id) ?? {};
    const body = typeof content === "string" ? await readFile(content).catch(() => undefined) : content;
    return type && body && objectId(this.source.format, { type, body }) === id ? { type, body } : undefined;
  }

  #find(id: string): LocalObject | undefined {
    return this.local.get(id) ?? this.copies.get(id);
  }

  /** Syncs the temporary file before renaming it, so that a crash never leaves a partial object under its id. */
  async #commitIncoming(folder: string, id: string, type: ObjectType, size: number): Promise<void> {
    const content = join(folder, `${id}.${type}`);
    await syncFile(join(folder, INCOMING));
    await rename(join(folder, INCOMING), content);
    this.local.set(id, { type, size, content });
  }
}

/** The temporary file for a new object. One name is enough, because objects are added one at a time. */
const INCOMING = "incoming";

async function syncFile(path: string): Promise<void> {
  const file = await open(path);
  await file.sync().finally(() => file.close());
}
