import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { type GitObject, sha256 } from "../../../lib/objects/object.ts";
import { packObjects } from "../../../lib/objects/pack-writer.ts";
import { ObjectReader, type ObjectSource } from "../../../lib/objects/reader.ts";
import {
  type LargeBlob,
  type ObjectFormat,
  type Part,
  type Segment,
  segmentKey,
} from "../../../lib/objects/segment.ts";
import { memoryStore } from "../../../lib/store/memory.ts";
import { observed, type StoreEvent } from "../../../lib/store/observe.ts";
import { readBytes } from "../../../lib/store/operations.ts";
import { growHistory } from "../../support/history.ts";
import { machine, type Shell } from "../../support/machine.ts";

export const blob = (body: string | Buffer): GitObject => ({ type: "blob", body: Buffer.from(body) });

export function gitBytes(repo: Shell, args: string[], input: string | Buffer = "") {
  return execFileSync("git", args, { cwd: repo.cwd, env: repo.env, input, maxBuffer: 2 ** 30, stdio: "pipe" });
}

export async function emptyRepo(format: ObjectFormat = "sha1") {
  const repo = machine().cd("repo");
  await repo.git("init", "--quiet", "--bare", "--initial-branch=main", `--object-format=${format}`);
  return repo;
}

export async function grownRepo(format: ObjectFormat = "sha1", options = {}) {
  const repo = await emptyRepo(format);
  await growHistory(repo, options);
  return repo;
}

/** Every object of a repository, as Git reads it. */
export function objectsOf(repo: Shell) {
  const output = gitBytes(repo, ["cat-file", "--batch-all-objects", "--batch"]);
  const objects = new Map<string, GitObject>();
  for (let at = 0; at < output.length; ) {
    const start = output.indexOf("\n", at) + 1;
    const [id, type, size] = output.toString("latin1", at, start - 1).split(" ");
    objects.set(id, { type, body: output.subarray(start, start + Number(size)) });
    at = start + Number(size) + 1;
  }
  return objects;
}

/** Segments in a memory store, with a record of every read. */
export class Stored {
  readonly plain = memoryStore();
  reads: StoreEvent[] = [];
  segments: Segment[] = [];
  readonly large = new Map<string, LargeBlob>();

  constructor(readonly format: ObjectFormat = "sha1") {}

  get bytesRead() {
    return this.reads.reduce((sum, { bytes }) => sum + bytes, 0);
  }

  source(extra: Partial<ObjectSource> = {}): ObjectSource {
    const store = observed(this.plain, (event) => this.reads.push(event));
    return { store, format: this.format, segments: [...this.segments], large: this.large, ...extra };
  }

  /** A new reader, and a new count of reads. */
  reader(extra: Partial<ObjectSource> = {}) {
    this.reads = [];
    return new ObjectReader(this.source(extra));
  }

  async add(parts: { pack: Part; index: Part; kind?: Segment["kind"] }) {
    const [pack, index] = [parts.pack, parts.index].map((part) =>
      typeof part === "string" ? readFileSync(part) : part,
    );
    const measure = (bytes: Uint8Array) => ({ bytes: bytes.length, sha256: sha256(bytes) });
    const id = randomBytes(16).toString("hex");
    const outline = { tips: [], roots: [], bases: [] };
    const segment = { id, kind: parts.kind ?? "objects", pack: measure(pack), index: measure(index), ...outline };
    await this.plain.write(segmentKey(id), Buffer.concat([pack, index]));
    this.segments.push(segment);
    return segment;
  }

  addObjects(objects: GitObject[]) {
    return this.add(packObjects(this.format, objects));
  }

  /** Has Git pack a range of revisions. */
  addRevisions(repo: Shell, revisions: string[], flags = ["--delta-base-offset"]) {
    const name = gitBytes(repo, ["pack-objects", "-q", "--revs", ...flags, "made"], `${revisions.join("\n")}\n`);
    const base = repo.path(`made-${name.toString().trim()}`);
    return this.add({ pack: `${base}.pack`, index: `${base}.idx` });
  }

  async bytesOf(segment: Segment) {
    return (await readBytes(this.plain, segmentKey(segment.id))) as Buffer;
  }

  replace(segment: Segment, bytes: Buffer) {
    return this.plain.write(segmentKey(segment.id), bytes);
  }
}

export function flipped(bytes: Buffer, position: number, mask = 0x01) {
  const copy = Buffer.from(bytes);
  copy[position % copy.length] ^= mask;
  return copy;
}

/** A history in three overlapping segments, one of which names its deltas' bases by id. */
export async function storedHistory(format: ObjectFormat = "sha1") {
  const repo = await grownRepo(format);
  const stored = new Stored(format);
  await stored.addRevisions(repo, ["v20", "v30"]);
  await stored.addRevisions(repo, ["v50", "^v20"], []);
  await stored.addRevisions(repo, ["^v50", "^v30"], ["--delta-base-offset", "--all"]);
  return { repo, stored };
}
