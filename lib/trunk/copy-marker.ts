import * as v from "valibot";
import { hasCode, TrunksError } from "../errors.ts";
import { sealJson, unsealJson } from "../journal/seal.ts";
import { readBytes } from "../store/operations.ts";
import type { Store } from "../store/store.ts";
import { ORIGIN } from "./state.ts";

/**
 * All copies of a trunk hold the same entries, so this key is what tells them apart. It is written before a mirror's
 * first entry and never changes. The copy in which the trunk was created has none.
 */
export const COPY_KEY = "copy";

const markerSchema = v.object({ trunk: v.string(), copy: v.string() });
export type CopyMarker = v.InferOutput<typeof markerSchema>;

export function sealMarker(marker: CopyMarker): Buffer {
  return sealJson(marker).bytes;
}

export function unsealMarker(bytes: Buffer): CopyMarker | undefined {
  const marker = v.safeParse(markerSchema, unsealJson(bytes)?.value);
  return marker.success ? marker.output : undefined;
}

export async function readMarker(store: Store): Promise<CopyMarker | undefined> {
  const bytes = await readBytes(store, COPY_KEY, { maxBytes: 4096 });
  const marker = bytes && unsealMarker(bytes);
  if (bytes && !marker) {
    throw new TrunksError("damaged", `the key "${COPY_KEY}" of ${store.url} is damaged. Try: trunks check`);
  }
  return marker;
}

/** The id of the copy that a store holds, or `undefined` if its marker is damaged. */
export function readCopyId(store: Store): Promise<string | undefined> {
  return readMarker(store).then(
    (marker) => marker?.copy ?? ORIGIN,
    (error: unknown) => (hasCode(error, "damaged") ? undefined : Promise.reject(error)),
  );
}
