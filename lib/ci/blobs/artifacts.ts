import * as v from "valibot";
import { countSchema } from "../../objects/segment.ts";
import { deleteAll, listFolders } from "../../store/operations.ts";
import { scope } from "../../store/scope.ts";
import type { ByteRange, ByteStream, Store } from "../../store/store.ts";
import { timeSchema } from "../run.ts";
import { blobSchema, deleteBlob, readBlob, sizeOf } from "./blobs.ts";
import { BlobRecords, type DatedBlobRecord, type Freed, hashOf } from "./records.ts";

export const ZIP = "application/zip";

export const ARTIFACTS = "artifacts/";

/** A name becomes that of a file or a folder. These are the characters that GitHub refuses, and the names of no file. */
export const artifactNameSchema = v.pipe(
  v.string(),
  v.regex(/^(?!\.\.?$)[^":<>|*?\\/\p{Cc}\p{Cs}]+$/u, "it must be a file's name, with none of \" : < > | * ? \\ /"),
  v.maxBytes(255, "it must be at most 255 bytes long"),
);

export const mediaTypeSchema = v.pipe(v.string(), v.regex(/^[\w.+-]{1,100}\/[\w.+-]{1,100}$/));

const artifactSchema = v.object({
  id: countSchema,
  name: artifactNameSchema,
  run: v.string(),
  /** The attempt of the run. */
  attempt: countSchema,
  /** The key of the job that uploaded it. */
  job: v.string(),
  /** `application/zip`, unless one file was uploaded as it is. */
  type: mediaTypeSchema,
  /** The uploader's `sha256:<hex>`, which the downloader checks. */
  digest: v.optional(v.string()),
  created: timeSchema,
  expires: timeSchema,
  blob: blobSchema,
});

export type Artifact = v.InferOutput<typeof artifactSchema>;

/** An artifact as the CLI's JSON and the dashboard show it. */
export interface ArtifactView {
  object: "artifact";
  id: number;
  name: string;
  attempt: number;
  job: string;
  size: number;
  digest: string | null;
  created_at: string;
  expires_at: string;
}

export function artifactView({ id, name, attempt, job, digest, created, expires, blob }: Artifact): ArtifactView {
  const times = { created_at: new Date(created).toISOString(), expires_at: new Date(expires).toISOString() };
  return { object: "artifact", id, name, attempt, job, size: sizeOf(blob), digest: digest ?? null, ...times };
}

export function fileNameOf({ name, type }: Artifact): string {
  return type === ZIP && !/\.zip$/i.test(name) ? `${name}.zip` : name;
}

export function artifactRecords(ci: Store, run: string): BlobRecords<Artifact> {
  return new BlobRecords(scope(ci, ARTIFACTS + run), artifactSchema);
}

/** Those of every attempt that have not expired: by name, and under one name the latest attempt first. */
export async function listArtifacts(ci: Store, run: string, now: number, name?: string): Promise<Artifact[]> {
  const found = await artifactRecords(ci, run).all(name === undefined ? "" : folderOf(name));
  return found
    .filter((artifact) => Math.max(artifact.record.expires, expiryInStore(artifact)) > now)
    .map(({ record }) => record)
    .sort((left, right) => left.name.localeCompare(right.name, "en") || right.attempt - left.attempt);
}

/** Of a list from `listArtifacts`, the latest under each name. */
export function latestArtifacts(artifacts: readonly Artifact[]): Artifact[] {
  const seen = new Set<string>();
  return artifacts.filter(({ name }) => !seen.has(name) && seen.add(name));
}

/**
 * False if another job of this attempt has taken the name. A job's own is replaced: it was left by a try whose runner
 * died, since the job service lets no job upload one name twice.
 */
export async function saveArtifact(ci: Store, artifact: Artifact): Promise<boolean> {
  const records = artifactRecords(ci, artifact.run);
  const holder = await records.add(nameOf(artifact), artifact);
  if (holder.blob.id === artifact.blob.id) return true;
  if (holder.job !== artifact.job) return false;
  await records.replace(nameOf(artifact), artifact);
  await deleteBlob(records.store, holder.blob.id);
  return true;
}

export function readArtifact(ci: Store, { run, blob }: Artifact, range?: ByteRange): ByteStream {
  return readBlob(artifactRecords(ci, run).store, blob, range);
}

export async function deleteArtifact(ci: Store, artifact: Artifact): Promise<void> {
  await artifactRecords(ci, artifact.run).remove([{ name: nameOf(artifact), record: artifact }]);
}

/** Deletes all of a run's, with its unfinished uploads. */
export async function deleteArtifacts(ci: Store, run: string): Promise<Freed> {
  const records = artifactRecords(ci, run);
  const freed = await records.remove(await records.all());
  await deleteAll(records.store, "");
  return freed;
}

/** Deletes those that have expired, of every run. `now` is by the store's clock. */
export async function pruneArtifacts(ci: Store, { now }: { now: number }): Promise<Freed> {
  const total = { count: 0, bytes: 0 };
  for await (const folder of listFolders(ci, ARTIFACTS)) {
    const records = artifactRecords(ci, folder.slice(ARTIFACTS.length));
    const { count, bytes } = await records.prune(now, (all) => all.filter((found) => expiryInStore(found) <= now));
    total.count += count;
    total.bytes += bytes;
  }
  return total;
}

/** The times in a record are by the uploader's clock, so only their difference is used. */
function expiryInStore({ record, storedAt }: DatedBlobRecord<Artifact>): number {
  return storedAt + (record.expires - record.created);
}

function nameOf({ name, attempt }: Artifact): string {
  return folderOf(name) + attempt;
}

function folderOf(name: string): string {
  return `${hashOf(name)}/`;
}
