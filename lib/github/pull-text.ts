import type { PullText } from "./client.ts";
import { shortDigest } from "./records.ts";

export interface CommitText {
  id: string;
  subject: string;
  body: string;
}

/** GitHub's limits. The body's leaves room for the marker. */
const MAX_TITLE = 256;
const MAX_BODY = 65_000;

/** Ends a generated body. It holds the tip, and hashes of the title and body by which a person's edits are detected. */
const MARKER = /\s*<!-- trunks:([0-9a-f]+):([0-9a-f]+):([0-9a-f]+) -->\s*$/;

/** A single commit gives its own message. Several, oldest first, give the first subject and a list of all subjects. */
export function textOfCommits(commits: readonly CommitText[], total: number, branch: string): PullText {
  const [first] = commits;
  const lines = commits.map(({ id, subject }) => `- ${id.slice(0, 7)} ${subject}`);
  if (total > commits.length) lines.push(`- and ${total - commits.length} more`);
  return { title: first?.subject || branch, body: total === 1 ? (first?.body ?? "") : lines.join("\n") };
}

/** The text of a new pull request. */
export function compose(made: PullText, given: Partial<PullText>, tip: string): PullText {
  const title = clip(given.title ?? made.title, MAX_TITLE);
  if (given.body !== undefined) return { title, body: clip(given.body, MAX_BODY) };
  const body = clip(made.body, MAX_BODY);
  return { title, body: withMarker(body, [tip, shortDigest(title), shortDigest(body)]) };
}

/** Whether the text was made from the commits up to some other tip. */
export function isStale({ body }: PullText, tip: string): boolean {
  const [, madeAt = tip] = MARKER.exec(tail(body)) ?? [];
  return madeAt !== tip;
}

/** Returns the edits for an open pull request. `given` always applies, but generated text never replaces a person's. */
export function revise(
  current: PullText,
  made: PullText | undefined,
  given: Partial<PullText>,
  tip: string,
): Partial<PullText> {
  const [mark = "", , titleHash = "", bodyHash] = MARKER.exec(tail(current.body)) ?? [];
  const shown = clip(current.body.slice(0, current.body.length - mark.length), Number.POSITIVE_INFINITY);
  const newTitle = given.title ?? (made && shortDigest(current.title) === titleHash ? made.title : undefined);
  const title = newTitle === undefined ? current.title : clip(newTitle, MAX_TITLE);

  let { body } = current;
  if (given.body !== undefined) {
    body = clip(given.body, MAX_BODY);
  } else if (made && bodyHash) {
    const isOurs = shortDigest(shown) === bodyHash;
    const text = isOurs ? clip(made.body, MAX_BODY) : shown;
    body = withMarker(text, [
      tip,
      newTitle === undefined ? titleHash : shortDigest(title),
      isOurs ? shortDigest(text) : bodyHash,
    ]);
  }
  return { ...(title !== current.title && { title }), ...(body !== current.body && { body }) };
}

function withMarker(body: string, fields: readonly string[]): string {
  return `${body}\n\n<!-- trunks:${fields.join(":")} -->`.trimStart();
}

function tail(body: string): string {
  return body.slice(-300);
}

/** Normalises and shortens the text as GitHub would store it, so that it compares equal when it is read back. */
function clip(text: string, length: number): string {
  const tidy = text.replace(/\r\n?/g, "\n").trim();
  return tidy.length <= length ? tidy : `${tidy.slice(0, length - 1).replace(/[\ud800-\udbff]$/, "")}…`;
}
