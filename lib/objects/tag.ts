import {
  formatObjectText,
  formatSignature,
  headerValue,
  linkedId,
  type ObjectText,
  parseObjectText,
  parseSignature,
  type Signature,
} from "./headers.ts";
import { malformed, OBJECT_TYPES, type ObjectType } from "./object.ts";

export interface TagObject {
  object: string;
  type: ObjectType;
  name: string;
  /** The oldest tags have none. */
  tagger?: Signature;
  message: string;
}

export function parseTag(body: Buffer): TagObject {
  const text = parseObjectText(body);
  const type = OBJECT_TYPES.find((known) => known === headerValue(text, "type"));
  if (type === undefined) throw malformed("a tag names no type of object");
  const tagger = headerValue(text, "tagger");
  return {
    object: linkedId(headerValue(text, "object"), "a tag's object"),
    type,
    name: headerValue(text, "tag") ?? "",
    ...(tagger === undefined ? {} : { tagger: parseSignature(tagger) }),
    message: text.message,
  };
}

export function formatTag({ object, type, name, tagger, message }: TagObject): Buffer {
  const headers: ObjectText["headers"] = [
    ["object", object],
    ["type", type],
    ["tag", name],
  ];
  if (tagger) headers.push(["tagger", formatSignature(tagger)]);
  return formatObjectText({ headers, message });
}
