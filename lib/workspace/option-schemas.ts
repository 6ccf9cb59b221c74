import * as v from "valibot";
import { TrunksError } from "../errors.ts";
import { refuseUnknown } from "../options.ts";
import type { PullOptions, PushOptions, WriteOptions } from "../shapes.ts";

export const pullSchema = v.object({ keep: v.optional(v.picklist(["ours", "theirs"])) });
export const pushSchema = v.object({ options: v.optional(v.array(v.string())) });
export const personSchema = v.object({ name: v.string(), email: v.string() });

/** Checked at run time, because JavaScript callers have no types and a push's options are stored permanently. */
export function checkedPush(options: PushOptions = {}): PushOptions {
  if (!v.is(pushSchema, options)) throw new TrunksError("invalid", "a push's options must be a list of strings.");
  refuseUnknown(options, ["options"]);
  return options;
}

export function checkedPull(options: PullOptions = {}): PullOptions {
  if (!v.is(pullSchema, options)) throw new TrunksError("invalid", 'keep must be "ours" or "theirs".');
  refuseUnknown(options, ["keep"]);
  return options;
}

/** `fs.writeFile` takes an encoding in this position. Ignoring one here would write the wrong bytes. */
export function checkedWrite(options: WriteOptions = {}): WriteOptions {
  if (typeof options !== "object") throw new TrunksError("invalid", "write takes no encoding. Give it a Buffer.");
  refuseUnknown(options, ["executable"]);
  return options;
}
