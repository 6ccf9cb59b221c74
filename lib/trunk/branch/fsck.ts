import { MODE } from "../../objects/tree.ts";
import { isAliasOf, refusedPath } from "./path.ts";

const MAX_ATTRIBUTES_LINE = 2047;
const MAX_SPECIAL_BYTES = 1024 * 1024;

export interface NewFile {
  names: readonly string[];
  mode: number;
  size(): Promise<number>;
  read(): Promise<Buffer>;
}

/** Refuses a bad `.gitmodules` or `.gitattributes`. Once committed, it would make `git fsck` fail for ever. */
export async function checkSpecialFile({ names, mode, size, read }: NewFile): Promise<void> {
  for (const [special, faultIn] of [
    [".gitmodules", modulesFault],
    [".gitattributes", attributesFault],
  ] as const) {
    const at = names.findIndex((name) => isAliasOf(special, name));
    if (at < 0) continue;
    const refuse = (fault: string): Error => refusedPath(names.join("/"), `${special} ${fault}`);
    if (at < names.length - 1 || mode === MODE.symlink) throw refuse("must be an ordinary file");
    if ((await size()) > MAX_SPECIAL_BYTES) throw refuse("may hold at most 1 MiB");
    const fault = faultIn((await read()).toString("latin1"));
    if (fault) throw refuse(fault);
  }
}

function attributesFault(text: string): string | undefined {
  const tooLong = text.split("\n").some((line) => line.length > MAX_ATTRIBUTES_LINE);
  return tooLong ? `may have no line of more than ${MAX_ATTRIBUTES_LINE} bytes` : undefined;
}

const SECTION = /^\s*\[([\w.-]+)(?:\s+"((?:[^"\\]|\\.)*)")?\]/;

/** Reads enough of Git's configuration syntax to find what could run a command or leave the work tree. */
function modulesFault(text: string): string | undefined {
  const lines = text
    .replace(/^\xef\xbb\xbf/, "")
    .replace(/\r\n/g, "\n")
    .split("\n");
  for (let at = 0; at < lines.length; at++) {
    let line = lines[at] ?? "";
    for (let section = SECTION.exec(line); section; section = SECTION.exec(line)) {
      const name = section[2]?.replace(/\\(.)/g, "$1") ?? section[1]?.split(/\.(.*)/)[1];
      if (name === "" || name?.split(/[/\\]/).includes("..")) return `names a submodule ${JSON.stringify(name)}`;
      line = line.slice(section[0].length);
    }
    const [, key, start] = /^\s*([a-z][a-z\d-]*)\s*=(.*)/is.exec(line) ?? [];
    if (key === undefined || start === undefined) continue;
    let { value, continues, quoted } = readValue(start, "", false);
    while (continues && ++at < lines.length) ({ value, continues, quoted } = readValue(lines[at] ?? "", value, quoted));
    if (isHarmful(key.toLowerCase(), value)) return `may not set ${key} to ${JSON.stringify(value.slice(0, 200))}`;
  }
  return undefined;
}

const ESCAPES: Record<string, string> = { n: "\n", t: "\t", b: "\b" };

/** Appends one line to a value. A backslash at the end of the line continues the value on the next. */
function readValue(
  line: string,
  before: string,
  inQuotes: boolean,
): { value: string; continues: boolean; quoted: boolean } {
  let [value, quoted] = [before, inQuotes];
  for (const [token] of line.matchAll(/\\.?|./gs)) {
    if (token === "\\") return { value, continues: true, quoted };
    if (!quoted && /^[#;]/.test(token)) break;
    if (token === '"') quoted = !quoted;
    else if (token.length === 2) value += ESCAPES[token.slice(1)] ?? token.slice(1);
    else if (quoted || value !== "" || /\S/.test(token)) value += token;
  }
  return { value, continues: false, quoted };
}

function isHarmful(key: string, value: string): boolean {
  if (key === "update") return value.startsWith("!");
  if (key === "path") return value.startsWith("-");
  if (key !== "url") return false;
  const steps = /^(\.\.?[/\\])*/.exec(value)?.[0] ?? "";
  const climbs = steps.includes("..") && /^[:/]/.test(value.slice(steps.length));
  const [, web] = /^(?:(?:http|ftp)s?::|(?=(?:http|ftp)s?:\/\/))(.*)/s.exec(value) ?? [];
  const lacksHost = web !== undefined && !/^[^:/]+:\/\/([^/?#@]*@)?[^/?#@]+([/?#]|$)/.test(web);
  return value.startsWith("-") || /\n|%0a/i.test(value) || climbs || lacksHost;
}
