import {
  formatHeaded,
  formatSignature,
  type Headed,
  headerValue,
  linkedId,
  parseHeaded,
  parseSignature,
  type Signature,
} from "./headers.ts";
import { malformed, OBJECT_TYPES, type ObjectType } from "./object.ts";

export interface Tag {
  object: string;
  type: ObjectType;
  name: string;
  /** The oldest tags have none. */
  tagger?: Signature;
  message: string;
}

export function parseTag(body: Buffer): Tag {
  const headed = parseHeaded(body);
  const type = OBJECT_TYPES.find((known) => known === headerValue(headed, "type"));
  if (type === undefined) throw malformed("a tag names no type of object");
  const tagger = headerValue(headed, "tagger");
  return {
    object: linkedId(headerValue(headed, "object"), "a tag's object"),
    type,
    name: headerValue(headed, "tag") ?? "",
    ...(tagger === undefined ? {} : { tagger: parseSignature(tagger) }),
    message: headed.message,
  };
}

export function formatTag({ object, type, name, tagger, message }: Tag): Buffer {
  const headers: Headed["headers"] = [
    ["object", object],
    ["type", type],
    ["tag", name],
  ];
  if (tagger) headers.push(["tagger", formatSignature(tagger)]);
  return formatHeaded({ headers, message });
}
