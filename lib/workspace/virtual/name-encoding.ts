import { decodeName, encodeName } from "../../git/ref-name.ts";
import { systemError } from "./open-files.ts";

/** How paths and the targets of links pass through the FUSE binding, which reads and writes them as UTF-8. */
export interface NameEncoding {
  /** Options for the mount. */
  options: Record<string, string>;
  /** From the binding's text to names as `decodeName` gives them. */
  decode(text: string): string;
  encode(name: string): string;
}

/** libfuse converts each byte to one character before the binding sees it, and back, so every name survives. */
export const BYTE_NAMES: NameEncoding = {
  options: { modules: "iconv,from_code=UTF-8,to_code=ISO-8859-1" },
  decode: (text) => text.replace(/[^/]+/g, (name) => decodeName(Buffer.from(name, "latin1"))),
  encode: (name) => encodeName(name).toString("latin1"),
};

/** Without that conversion, bytes that are not UTF-8 all arrive as U+FFFD. Such names look alike, so they are refused. */
export const UTF8_NAMES: NameEncoding = {
  options: {},
  decode(text: string): string {
    if (text.includes("\ufffd")) throw systemError("EILSEQ");
    return text;
  },
  encode: (name) => name,
};
