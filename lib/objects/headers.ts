import { TrunksError } from "../errors.ts";
import { malformed } from "./object.ts";

export interface Signature {
  name: string;
  email: string;
  /** Seconds since 1970. */
  time: number;
  /** As Git writes it, such as `+0100`. */
  zone: string;
}

/** The text form that commits and tags share: lines of `name value`, an empty line, a message. */
export interface ObjectText {
  headers: [name: string, value: string][];
  message: string;
}

export function parseObjectText(body: Buffer): ObjectText {
  const gap = body.indexOf("\n\n");
  const end = gap < 0 ? body.length : gap;
  const encoding = /^encoding (.+)$/m.exec(body.toString("latin1", 0, end))?.[1];
  const headers: ObjectText["headers"] = [];
  for (const line of decode(body.subarray(0, end), encoding).split("\n")) {
    // A line that starts with a space continues a signature or an embedded tag, which nothing here reads.
    const space = line.indexOf(" ");
    if (space > 0) headers.push([line.slice(0, space), line.slice(space + 1)]);
  }
  return { headers, message: decode(body.subarray(end + 2), encoding) };
}

function decode(bytes: Buffer, encoding: string | undefined): string {
  try {
    const decoder = encoding === undefined ? undefined : new TextDecoder(encoding);
    // Git records any encoding name it is given. The text is never really UTF-16, which would garble the ids too.
    return decoder && !decoder.encoding.startsWith("utf-16") ? decoder.decode(bytes) : bytes.toString();
  } catch {
    return bytes.toString();
  }
}

export function formatObjectText({ headers, message }: ObjectText): Buffer {
  if (message.includes("\0")) throw new TrunksError("invalid", "a message cannot hold a NUL character.");
  return Buffer.from(`${headers.map(([name, value]) => `${name} ${value}\n`).join("")}\n${message}`);
}

export function headerValue({ headers }: ObjectText, wanted: string): string | undefined {
  return headers.find(([name]) => name === wanted)?.[1];
}

export function linkedId(value: string | undefined, what: string): string {
  if (value === undefined || !/^[0-9a-f]{40}(?:[0-9a-f]{24})?$/i.test(value)) {
    throw malformed(`${what} is no object id`);
  }
  return value.toLowerCase();
}

/** Old histories hold all kinds of malformed signatures. Like Git, this accepts them with a time of 0. */
export function parseSignature(line: string = ""): Signature {
  const open = line.indexOf("<");
  const close = line.indexOf(">", open);
  if (open < 0 || close < 0) return { name: line.trim(), email: "", time: 0, zone: "+0000" };
  const date = /^\s*(\d{1,15})(?: ([+-]\d{4}))?/.exec(line.slice(line.lastIndexOf(">") + 1));
  return {
    name: line.slice(0, open).trim(),
    email: line.slice(open + 1, close),
    time: Number(date?.[1] ?? 0),
    zone: date?.[2] ?? "+0000",
  };
}

export function formatSignature({ name, email, time, zone }: Signature): string {
  for (const text of [name, email]) {
    if (/[<>\n\0]/.test(text)) {
      throw new TrunksError("invalid", `a name or email cannot hold "<", ">" or a line break: ${JSON.stringify(text)}`);
    }
  }
  if (!Number.isSafeInteger(time) || time < 0 || !/^[+-]\d{4}$/.test(zone)) {
    throw new TrunksError("invalid", `"${time} ${zone}" is not a date: give whole seconds and a zone such as +0100.`);
  }
  return `${name} <${email}> ${time} ${zone}`;
}
