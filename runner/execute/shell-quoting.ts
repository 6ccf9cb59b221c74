// Shells quote a value in many ways, which differ between `export -p`, `set -x` and `printf %q`, between shells, and
// with each level of nesting. Nearly all of them only add quotation marks and backslashes. So a quoted secret is found
// by dropping those characters from both the secret and the text.

const QUOTING = /["'\\]/g;
/** No shell quotes a word of only these characters. */
const PLAIN = /^[\w./+@:-]*$/;
/** Of a secret that is mostly quotation marks, so little remains that it would match other text by chance. */
const MIN_LENGTH = 4;
const NAMED_ESCAPES: Record<number, string> = { 7: "a", 8: "b", 9: "t", 10: "n", 11: "v", 12: "f", 13: "r", 27: "E" };

/** What remains of a secret, as a shell prints it, once the quoting is dropped. */
export function unquotedForms(secret: string): string[] {
  if (PLAIN.test(secret)) return [];
  // Bash's $'…' escapes what cannot be printed, which in the C locale is all but ASCII.
  const escaped = [/[\p{Cc}\p{Cn}\p{Zl}\p{Zp}]/gu, /[^ -~]/gu].map((pattern) => secret.replace(pattern, escapeBytes));
  const forms = [secret, ...escaped].map((form) => form.replace(QUOTING, ""));
  return forms.filter((form) => form.length >= Math.min(MIN_LENGTH, secret.length));
}

function escapeBytes(character: string): string {
  return [...Buffer.from(character)].map((byte) => NAMED_ESCAPES[byte] ?? byte.toString(8).padStart(3, "0")).join("");
}

/** The start and end of each place where `text` holds one of `forms`, with any quoting among its characters. */
export function findQuoted(text: string, forms: ReadonlySet<string>): [start: number, end: number][] {
  const bare = forms.size > 0 ? text.replace(QUOTING, "") : text;
  if (bare.length === text.length) return [];
  const found: [number, number][] = [];
  let places: number[] | undefined;
  for (const form of forms) {
    for (let at = bare.indexOf(form); at >= 0; at = bare.indexOf(form, at + 1)) {
      places ??= Array.from(text.matchAll(/[^"'\\]/g), ({ index }) => index);
      found.push([places[at] ?? 0, (places[at + form.length - 1] ?? text.length) + 1]);
    }
  }
  return found;
}
