import { Hono } from "hono";
import * as v from "valibot";
import { TrunksError } from "../../lib/errors.ts";
import { parseRequestPart, requestBody } from "../../lib/http-server.ts";
import { collect } from "../../lib/store/body.ts";
import { sendDownload } from "../download.ts";
import type { JobRouteEnv } from "./served-job.ts";
import { MAX_BLOCKS } from "./upload.ts";

const MAX_LIST_BYTES = 8 * 1024 * 1024;

const putSchema = v.variant("comp", [
  v.object({ comp: v.literal("block"), blockid: v.pipe(v.string(), v.regex(/^[\w+/=-]{1,128}$/)) }),
  v.object({ comp: v.optional(v.literal("blocklist")) }),
]);

/** What the toolkit uses of Azure's block blobs: Put Blob, Put Block, Put Block List and Get Blob. */
export const blobRoutes = new Hono<JobRouteEnv>()
  .put("/uploads/:id", async (c) => {
    const upload = c.var.job.transfers.upload(c.req.param("id"));
    const query = parseRequestPart(putSchema, c.req.query());
    const body = requestBody(c.env.incoming);
    if (query.comp === "block") {
      await upload.stage(query.blockid, body);
    } else if (query.comp === "blocklist") {
      upload.commit(parseBlockList((await collect(body, MAX_LIST_BYTES)).toString()));
    } else {
      await upload.stage("", body);
      upload.commit([""]);
    }
    return c.body(null, 201, { "x-ms-request-id": upload.id });
  })
  .get("/downloads/:id", (c) => sendDownload(c.env, c.var.job.transfers.download(c.req.param("id"))));

/** The ids in `<BlockList><Latest>id</Latest>…</BlockList>`, in order. They are base64, so nothing in them is escaped. */
export function parseBlockList(xml: string): string[] {
  const ids: string[] = [];
  const rest = xml.replace(/<(Latest|Uncommitted|Committed)>([\w+/=-]{1,128})<\/\1>/g, (_element, _tag, id: string) => {
    ids.push(id);
    return "";
  });
  if (!/^(<\?xml[^<>]*\?>)?(<BlockList><\/BlockList>|<BlockList\/>)$/.test(rest.replace(/\s+/g, ""))) {
    throw new TrunksError("invalid", "the list of blocks is not the XML that Azure's clients send.");
  }
  if (ids.length > MAX_BLOCKS) throw new TrunksError("limit_exceeded", `a list may have at most ${MAX_BLOCKS} blocks.`);
  return ids;
}
