import {
  type Artifact,
  artifactRecords,
  deleteArtifact,
  latestArtifacts,
  listArtifacts,
  saveArtifact,
} from "../../lib/ci/blobs/artifacts.ts";
import { numericId } from "../../lib/ci/blobs/records.ts";
import { DAY } from "../../lib/ci/state.ts";
import { TrunksError } from "../../lib/errors.ts";
import { artifactDownload } from "../download.ts";
import type { JobSession } from "./session.ts";
import type { Transfers } from "./transfers.ts";
import type { Upload } from "./upload.ts";

const MAX_ARTIFACT_BYTES = 100 * 1024 ** 3;
const MAX_ARTIFACTS = 500;

interface PendingArtifact extends Pick<Artifact, "id" | "type" | "expires"> {
  upload: Upload;
}

/** The artifacts of a run as one of its jobs sees them. */
export class JobArtifacts {
  readonly #session: JobSession;
  readonly #transfers: Transfers;
  readonly #begun = new Map<string, PendingArtifact>();

  constructor(session: JobSession, transfers: Transfers) {
    this.#session = session;
    this.#transfers = transfers;
  }

  /** Returns the URL to upload to. */
  async begin(name: string, type: string, wantedExpiry: number = Number.POSITIVE_INFINITY): Promise<string> {
    const { ci, grant, storage, retentionDays } = this.#session;
    if ((await this.list(name)).some(({ attempt }) => attempt === grant.attempt)) throw taken(name);
    if (this.#begun.size >= MAX_ARTIFACTS && !this.#begun.has(name)) {
      throw new TrunksError("limit_exceeded", `a job may upload at most ${MAX_ARTIFACTS} artifacts.`);
    }
    const upload = this.#transfers.begin(artifactRecords(ci, grant.run).store, MAX_ARTIFACT_BYTES);
    const expires = Math.min(wantedExpiry, storage.world.now() + retentionDays * DAY);
    this.#begun.set(name, { id: numericId(storage.world), type, expires, upload });
    return this.#transfers.urlOf(upload);
  }

  async finish(name: string, size: number, digest: string | undefined): Promise<Artifact> {
    const { ci, grant, storage } = this.#session;
    const begun = this.#begun.get(name);
    if (!begun) throw new TrunksError("not_found", `this job has not begun an artifact "${name}".`);
    const { upload, ...facts } = begun;
    const { run, attempt, job } = grant;
    const blob = await upload.seal(size);
    const artifact = { ...facts, name, run, attempt, job, digest, created: storage.world.now(), blob };
    if (await saveArtifact(ci, artifact)) return artifact;
    await upload.discard();
    throw taken(name);
  }

  /** The latest artifact of each name. */
  async list(name?: string): Promise<Artifact[]> {
    return latestArtifacts(await this.#visible(name));
  }

  /** Returns the URL to download from. */
  async offer(name: string): Promise<string> {
    const [artifact = missing(name)] = await this.#visible(name);
    return this.#transfers.offer(artifactDownload(this.#session.ci, artifact));
  }

  /** Also deletes the earlier artifacts of that name, which would otherwise become visible again. */
  async delete(name: string): Promise<Artifact> {
    const artifacts = await this.#visible(name);
    for (const artifact of artifacts.toReversed()) await deleteArtifact(this.#session.ci, artifact);
    return artifacts[0] ?? missing(name);
  }

  /** Hides the artifacts that a job uploaded in an earlier try or attempt, once that job runs again. */
  async #visible(name: string | undefined): Promise<Artifact[]> {
    const { ci, grant, storage } = this.#session;
    const artifacts = await listArtifacts(ci, grant.run, storage.world.now(), name);
    return artifacts.filter(({ id, name, job, attempt }) => {
      if (job === grant.job) return this.#begun.get(name)?.id === id;
      return attempt === grant.attempt || (attempt < grant.attempt && (grant.keptJobs?.includes(job) ?? true));
    });
  }
}

function taken(name: string): TrunksError {
  const remedy = "Give each job's artifact a name of its own, or set overwrite: true.";
  return new TrunksError("already_exists", `this run already has an artifact named "${name}". ${remedy}`);
}

function missing(name: string): never {
  throw new TrunksError("not_found", `this run has no artifact named "${name}".`);
}
