import { existsSync } from "node:fs";
import { tryGit } from "../lib/git/git.ts";
import type { Repository } from "../lib/git/repository.ts";

export interface FetchSettings {
  /** The fetch needs protocol v2: the repository is shallow or partial, or has fsck rules that only Git applies. */
  selective: boolean;
  fsck: boolean;
}

const FETCH_KEYS =
  "^(extensions\\.partialclone|remote\\..*\\.promisor|(fetch|transfer)\\.fsckobjects|fetch\\.fsck\\..*)$";

export async function readFetchSettings(opening: Promise<Repository>): Promise<FetchSettings> {
  const [repository, { stdout }] = await Promise.all([
    opening,
    tryGit(["config", "--type=bool-or-str", "--get-regexp", FETCH_KEYS]),
  ]);
  const setting = (key: string): string | undefined =>
    stdout
      .split("\n")
      .findLast((line) => line.startsWith(`${key} `))
      ?.slice(key.length + 1);
  return {
    selective:
      /^extensions\.partialclone |^fetch\.fsck\.|\.promisor true$/m.test(stdout) || existsSync(repository.shallowFile),
    fsck: (setting("fetch.fsckobjects") ?? setting("transfer.fsckobjects")) === "true",
  };
}
