import { diagnostic } from "../lib/errors.ts";
import type { List } from "../lib/page.ts";
import type { JsonFlag } from "./options.ts";

/** Users' text, such as a commit message, must not send control characters to the terminal. */
export function printable(text: string): string {
  return text.replace(/[^\P{Cc}\n\t]/gu, "\uFFFD");
}

/** Prints a result: as JSON, or as the text that `describe` returns. */
export function print<Result>(result: Result, { json }: JsonFlag, describe: (result: Result) => string): void {
  console.log(json ? JSON.stringify(result, null, 2) : printable(describe(result)));
}

/** Tells the user something that is not the result. */
export function note(text: string): void {
  console.error(printable(text));
}

/** Tells the user what went wrong. */
export function complain(message: string): void {
  note(diagnostic(message));
}

export interface Table<Item> {
  /** What to say, on stderr, when the list is empty. */
  empty: string;
  columns: Record<string, (item: Item) => string>;
}

export function printList<Item>(list: List<Item>, flags: JsonFlag, { empty, columns }: Table<Item>): void {
  const cells = (item: Item): string[] => Object.values(columns).map((cell) => cell(item));
  const { data, offset, total_count } = list;
  if (flags.json || data.length > 0) print(list, flags, () => align([Object.keys(columns), ...data.map(cells)]));
  if (flags.json) return;
  const shown = offset + data.length;
  if (list.has_more) note(`${total_count - shown} more. See them with --offset ${shown}`);
  else if (data.length === 0) note(total_count > 0 ? `The list ends after ${total_count}.` : empty);
}

/** Lines up the cells of rows in columns. */
export function align(rows: readonly (readonly string[])[]): string {
  const widths: number[] = [];
  for (const row of rows) {
    for (const [column, cell] of row.entries()) widths[column] = Math.max(widths[column] ?? 0, cell.length);
  }
  const line = (row: readonly string[]): string =>
    row.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join("  ");
  return rows.map((row) => line(row).trimEnd()).join("\n");
}
