import { gitLines } from "./git.ts";
import { decodeName } from "./ref-name.ts";
import type { Repository } from "./repository.ts";

/** The value of each ref under `prefix`, by full name. A name need not be UTF-8. */
export async function listLocalRefs({ git }: Repository, prefix = "refs/"): Promise<Map<string, string>> {
  const lines = await gitLines(["for-each-ref", "--format=%(refname) %(objectname)", prefix], {
    ...git,
    encoding: "latin1",
  });
  return new Map(lines.map((line) => decodeName(Buffer.from(line, "latin1")).split(" ") as [string, string]));
}
