import { findQuoted, unquotedForms } from "./shell-quoting.ts";

type Range = [start: number, end: number];

/** Shorter pieces of base64 would match unrelated text by chance. */
const MIN_BASE64 = 4;
/** About 5,000 values, or 2 MiB of them. */
const MAX_FORMS = 40_000;
const MAX_BASE64 = 16 * 1024 * 1024;
const WRAP_WIDTHS = [64, 76];
const WRAPPED_LINE = /^[A-Za-z0-9+/]{8,76}(?:={0,2})$/gm;
const WRAPPED_EDGE = 8;
/** A shell prints at most this many characters for one of a secret's, as in `'"'"'`. */
const QUOTING_GROWTH = 5;

/** Replaces secrets with `***`, as they are and in the encodings that programs commonly print them in. */
export class Masker {
  readonly #added = new Set<string>();
  readonly #forms = new Set<string>();
  readonly #unquotedForms = new Set<string>();
  /** Every secret's base64, to recognise it where `base64` has broken it over lines. */
  #base64 = "";
  #longest = 0;

  /** The length of the longest text that is masked. */
  get longest(): number {
    return this.#longest;
  }

  /** True when masking more values would cost too much time or memory. */
  get isFull(): boolean {
    return this.#forms.size + this.#unquotedForms.size > MAX_FORMS || this.#base64.length > MAX_BASE64;
  }

  add(secret: string): void {
    const value = secret.trim();
    if (value === "" || this.#added.has(value)) return;
    this.#added.add(value);
    // Logs are masked line by line. A line of a lone brace is no secret, and masking it would ruin the log.
    const lines = value.split(/[\r\n]+/).filter((line) => /[\p{L}\p{N}]/u.test(line));
    const cores = base64Cores(value);
    this.#base64 += `${cores.join(" ")} `;
    const forms = [...[value, ...lines].flatMap((text) => escapedForms(text.trim())), ...cores, ...base64Forms(value)];
    for (const form of forms) {
      this.#forms.add(form);
      this.#longest = Math.max(this.#longest, form.length);
    }
    for (const text of [value, ...lines].map((line) => line.trim())) {
      for (const form of unquotedForms(text)) {
        this.#unquotedForms.add(form);
        this.#longest = Math.max(this.#longest, text.length * QUOTING_GROWTH, form.length * 2);
      }
    }
  }

  mask(text: string): string {
    let masked = "";
    let done = 0;
    for (const [start, end] of this.#find(text)) {
      masked += `${text.slice(done, start)}***`;
      done = end;
    }
    return masked + text.slice(done);
  }

  holdsSecret(text: string): boolean {
    return this.#find(text).length > 0;
  }

  /** An index near `wanted` at which cutting `text` splits no secret. `longest` characters must follow `wanted`. */
  safeCut(text: string, wanted: number): number {
    const from = Math.max(0, wanted - this.#longest);
    const near = this.#find(text.slice(from, wanted + this.#longest));
    const parted = near.find(([start, end]) => from + start < wanted && wanted < from + end);
    return parted ? from + parted[1] : wanted;
  }

  /** The ranges that hold secrets, in order. Overlapping ones are merged, so that no part of either stays visible. */
  #find(text: string): Range[] {
    const found: Range[] = findQuoted(text, this.#unquotedForms);
    for (const form of this.#forms) {
      for (let at = text.indexOf(form); at >= 0; at = text.indexOf(form, at + 1)) found.push([at, at + form.length]);
    }
    for (const { 0: line, index } of this.#base64 ? text.matchAll(WRAPPED_LINE) : []) {
      const edges = [line.slice(0, WRAPPED_EDGE), line.slice(-WRAPPED_EDGE)];
      if (edges.some((edge) => this.#base64.includes(edge))) found.push([index, index + line.length]);
    }
    return merged(found);
  }
}

function merged(ranges: Range[]): Range[] {
  const result: Range[] = [];
  for (const range of ranges.sort(([a], [b]) => a - b)) {
    const last = result.at(-1);
    if (last && range[0] < last[1]) last[1] = Math.max(last[1], range[1]);
    else result.push(range);
  }
  return result;
}

const XML_ESCAPES: Record<string, string> = { "&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "'": "&apos;" };

function escapedForms(text: string): string[] {
  const hex = (character: string, width: number): string => character.charCodeAt(0).toString(16).padStart(width, "0");
  const json = JSON.stringify(text).slice(1, -1);
  const url = encodeURIComponent(Buffer.from(text).toString());
  const strictUrl = url.replace(/[!'()*]/g, (character) => `%${hex(character, 2).toUpperCase()}`);
  return [
    text,
    json,
    json.replace(/[\u0080-\uffff]/g, (character) => `\\u${hex(character, 4)}`),
    json.replace(/[<>&]/g, (character) => `\\u${hex(character, 4)}`),
    json.replaceAll("/", "\\/"),
    url,
    strictUrl,
    strictUrl.replaceAll("%20", "+"),
    strictUrl.replaceAll("%2F", "/"),
    strictUrl.replace(/%../g, (code) => code.toLowerCase()),
    text.replace(/[&<>"']/g, (character) => XML_ESCAPES[character] ?? character),
    text.replaceAll("'", "''"),
    text.replaceAll("'", "'\\''"),
  ];
}

/** For each of the three alignments, the characters of base64 that depend on nothing but the secret. */
function base64Cores(value: string): string[] {
  const bytes = Buffer.from(value);
  return [0, 1, 2]
    .map((before) => Buffer.concat([Buffer.alloc(before), bytes]))
    .flatMap((shifted, before) => [
      shifted.toString("base64").slice(Math.ceil((before * 8) / 6), Math.floor((shifted.length * 8) / 6)),
      shifted.toString("base64url").slice(Math.ceil((before * 8) / 6), Math.floor((shifted.length * 8) / 6)),
    ])
    .filter((core) => core.length >= MIN_BASE64);
}

/** The output of `printf` or `echo` piped into `base64`: all of it, and its last line when it is wrapped. */
function base64Forms(value: string): string[] {
  return [value, `${value}\n`]
    .map((text) => Buffer.from(text).toString("base64"))
    .flatMap((whole) => [whole, ...WRAP_WIDTHS.map((width) => whole.slice(whole.length - (whole.length % width)))])
    .filter((form) => form.length >= MIN_BASE64);
}
