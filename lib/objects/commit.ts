import {
  formatObjectText,
  formatSignature,
  headerValue,
  linkedId,
  parseObjectText,
  parseSignature,
  type Signature,
} from "./headers.ts";

export interface CommitObject {
  tree: string;
  parents: string[];
  author: Signature;
  committer: Signature;
  /** As stored, with its last line ending. */
  message: string;
}

export function parseCommit(body: Buffer): CommitObject {
  const text = parseObjectText(body);
  const parents: string[] = [];
  // As in Git, only the lines that directly follow the tree are parents.
  for (const [name, value] of text.headers.slice(1)) {
    if (name !== "parent") break;
    parents.push(linkedId(value, "a commit's parent"));
  }
  return {
    tree: linkedId(headerValue(text, "tree"), "a commit's tree"),
    parents,
    author: parseSignature(headerValue(text, "author")),
    committer: parseSignature(headerValue(text, "committer")),
    message: text.message,
  };
}

export function formatCommit({ tree, parents, author, committer, message }: CommitObject): Buffer {
  return formatObjectText({
    headers: [
      ["tree", tree],
      ...parents.map((parent): [string, string] => ["parent", parent]),
      ["author", formatSignature(author)],
      ["committer", formatSignature(committer)],
    ],
    message,
  });
}
