import { createHash } from "node:crypto";
import * as v from "valibot";
import { parseJson } from "../../../lib/ci/json.ts";
import { hasCode, TrunksError } from "../../../lib/errors.ts";
import { type GitOptions, git, gitStream } from "../../../lib/git/git.ts";
import { readText, writeText } from "../../../lib/store/operations.ts";
import type { Store } from "../../../lib/store/store.ts";
import { COMMIT } from "./cache.ts";
import type { RepositoryRef } from "./remote.ts";

// Under trunks/.actions/ of a storage:
//   commits/<commit>.pack   a Git pack of that commit and its files, without history
//   refs/<hash>.json        which commit a repository's ref means; the hash keeps names, and their case, out of keys

const VendoredRef = v.object({ repository: v.string(), ref: v.string(), commit: v.pipe(v.string(), v.regex(COMMIT)) });

/** Repository names are case-insensitive, and refs are not. */
export function hashOfRef({ repository, ref }: RepositoryRef): string {
  return createHash("sha256").update(`${repository.toLowerCase()}@${ref}`).digest("hex");
}

function refKey(wanted: RepositoryRef): string {
  return `trunks/.actions/refs/${hashOfRef(wanted)}.json`;
}

function packKey(commit: string): string {
  return `trunks/.actions/commits/${commit}.pack`;
}

export async function findVendoredCommit(store: Store, wanted: RepositoryRef): Promise<string | undefined> {
  const text = await readText(store, refKey(wanted));
  if (text === undefined) return undefined;
  const record = parseJson(VendoredRef, text);
  if (!record) throw damaged(wanted);
  return record.commit;
}

/** Git computes every id from the content, so a pack that was changed cannot pass for the commit. */
export async function readVendoredCommit(
  store: Store,
  wanted: RepositoryRef,
  commit: string,
  repository: GitOptions,
): Promise<void> {
  const input = await store.read(packKey(commit));
  if (!input) throw damaged(wanted);
  try {
    await git(["index-pack", "--stdin"], { ...repository, input });
    await git(["rev-list", "--objects", "--quiet", `${commit}^{tree}`], repository);
  } catch (error) {
    throw hasCode(error, "git_failed") ? damaged(wanted) : error;
  }
}

/** The pack goes first, so a ref never names one that is not there. The commit can then be used by its id too. */
export async function writeVendoredCommit(
  store: Store,
  wanted: RepositoryRef,
  commit: string,
  repository: GitOptions,
): Promise<void> {
  const input = `--shallow ${commit}\n${commit}\n`;
  await store.write(packKey(commit), () =>
    gitStream(["pack-objects", "--revs", "--stdout", "-q"], { ...repository, input }),
  );
  for (const ref of new Set([commit, wanted.ref])) {
    const record = { repository: wanted.repository, ref, commit };
    await writeText(store, refKey(record), JSON.stringify(record));
  }
}

function damaged({ repository, ref }: RepositoryRef): TrunksError {
  const name = `${repository}@${ref}`;
  return new TrunksError("damaged", `The storage's copy of ${name} is damaged. Try: trunks actions vendor ${name}`);
}
