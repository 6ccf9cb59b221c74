import { Semaphore } from "async-mutex";
import { TrunksError } from "../../lib/errors.ts";
import type { Store } from "../../lib/store/store.ts";
import type { HttpDownload } from "../download.ts";
import type { JobSession } from "./session.ts";
import { Upload } from "./upload.ts";

const PARTS_IN_MEMORY = 6;
const MAX_UPLOADS = 10_000;

/** The blobs that one job may send and fetch, each at a URL of the kind that Azure signs. */
export class Transfers {
  readonly #session: JobSession;
  readonly #slots = new Semaphore(PARTS_IN_MEMORY);
  readonly #uploads = new Map<string, Upload>();
  readonly #downloads = new Map<string, HttpDownload>();

  constructor(session: JobSession) {
    this.#session = session;
  }

  begin(store: Store, maxBytes: number): Upload {
    if (this.#uploads.size >= MAX_UPLOADS) {
      throw new TrunksError("limit_exceeded", `a job may upload at most ${MAX_UPLOADS} caches and artifacts.`);
    }
    const upload = new Upload({ store, id: this.#session.storage.world.id(), maxBytes, slots: this.#slots });
    this.#uploads.set(upload.id, upload);
    return upload;
  }

  urlOf({ id }: Upload): string {
    return this.#url("uploads", id);
  }

  /** Returns the URL of the download. */
  offer(download: HttpDownload): string {
    this.#downloads.set(download.id, download);
    return this.#url("downloads", download.id);
  }

  upload(id: string): Upload {
    return this.#uploads.get(id) ?? unknownBlob();
  }

  download(id: string): HttpDownload {
    return this.#downloads.get(id) ?? unknownBlob();
  }

  /** Drops the uploads that the job did not finish. */
  async close(): Promise<void> {
    for (const upload of this.#uploads.values()) if (!upload.sealed) await upload.discard();
  }

  /** When the host is an IP address, Azure's client reads the path as `/account/container/blob`. */
  #url(container: string, id: string): string {
    const { origin, token } = this.#session;
    return `${origin}/blobs/${container}/${id}?sig=${token}`;
  }
}

function unknownBlob(): never {
  throw new TrunksError("not_found", "this job was given no such blob.");
}
