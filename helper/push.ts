import { storeOriginName } from "../lib/ci/github-origin.ts";
import { diagnostic, hasCode, messageOf } from "../lib/errors.ts";
import { tryGit } from "../lib/git/git.ts";
import type { GitIdentity } from "../lib/git/identity.ts";
import { BRANCHES } from "../lib/git/ref-name.ts";
import type { Repository } from "../lib/git/repository.ts";
import { isHidden } from "../lib/objects/repo-view.ts";
import {
  type DefaultBranchHints,
  pushFromRepository,
  type Refspec,
  type Refusal,
  type TrunkRepo,
} from "../lib/trunk/index.ts";
import { ciNotice, readCiNoticeFacts } from "./ci-notice.ts";
import type { LfsWarning } from "./lfs.ts";
import type { HelperOptions } from "./options.ts";
import { meter } from "./progress.ts";

export interface PushContext {
  trunk: TrunkRepo;
  /** The remote's URL, as Git gave it. */
  url: string;
  repository: Repository;
  pusher: GitIdentity;
  options: HelperOptions;
  lfs: LfsWarning;
}

/** Carries out a batch of `push` commands, and returns the status line of each ref. */
export async function answerPush(
  { trunk, url, repository, pusher, options, lfs }: PushContext,
  lines: readonly string[],
): Promise<string[]> {
  const refspecs = lines.map((line) => parseRefspec(line, options));
  const sources = refspecs.flatMap(({ source }) => source ?? []);
  const reading = options.quiet || options.dryRun ? undefined : readCiNoticeFacts(repository, url, refspecs);
  const originWarning = options.dryRun ? undefined : await storeOriginName(trunk, repository);
  if (originWarning) console.error(`trunks: warning: ${originWarning}`);
  try {
    const { refusals, warning, updates } = await pushFromRepository(trunk, repository, {
      refspecs,
      pusher,
      ...(trunk.state.defaultBranch ? {} : await defaultBranchHints(refspecs)),
      atomic: options.atomic,
      dryRun: options.dryRun,
      options: options.pushOptions,
      progress: options.progress ? meter : undefined,
      inspect: (files) => lfs.checkPack(repository, files, sources),
    });
    if (warning) console.error(warning.replace(/^/gm, "trunks: warning: "));
    const outlook = await reading;
    const landed = updates.filter(({ ref }) => !refusals.has(ref));
    const notice = outlook && ciNotice(outlook, landed, options.pushOptions);
    if (notice) console.error(diagnostic(notice));
    return refspecs.map(({ ref }) => statusLine(ref, refusals.get(ref), options));
  } catch (error) {
    console.error(diagnostic(messageOf(error)));
    return refspecs.map(({ ref }) => `error ${ref} ${summaryOf(error)}`);
  }
}

function parseRefspec(line: string, { leases }: HelperOptions): Refspec {
  const text = line.slice("push ".length);
  const colon = text.lastIndexOf(":");
  const [ref, source] = [text.slice(colon + 1), text.slice(0, colon).replace(/^\+/, "")];
  const refusal: Refusal | undefined = isHidden(ref)
    ? { reason: "name", message: "deny updating a hidden ref" }
    : undefined;
  const forced = text.startsWith("+");
  // Git sends a --force-with-lease ref without the plus sign. If it has one, --force has overridden the lease.
  return {
    ref,
    source: source || null,
    force: forced || leases.has(ref),
    expected: forced ? undefined : leases.get(ref),
    refusal,
  };
}

/** A bare repository's HEAD is its default branch. In a clone, `origin/HEAD` names the default branch instead. */
async function defaultBranchHints(refspecs: readonly Refspec[]): Promise<DefaultBranchHints> {
  const ask = async (...args: string[]): Promise<string> => (await tryGit(args)).stdout.trim();
  const [head, originHead, isBare] = await Promise.all([
    ask("symbolic-ref", "--quiet", "HEAD"),
    ask("symbolic-ref", "--quiet", "refs/remotes/origin/HEAD"),
    ask("rev-parse", "--is-bare-repository"),
  ]);
  const preferredDefault = refspecs.find(({ source }) => source === head || source === "HEAD")?.ref;
  const sourceDefault = isBare === "true" ? preferredDefault : originHead.replace("refs/remotes/origin/", BRANCHES);
  return { sourceDefault, preferredDefault };
}

/** Git knows some reasons by their exact words, and adds its own advice to them. */
function statusLine(ref: string, refusal: Refusal | undefined, { leases }: HelperOptions): string {
  if (!refusal) return `ok ${ref}`;
  if (refusal.reason === "moved") return `error ${ref} ${leases.has(ref) ? "stale info" : "fetch first"}`;
  if (refusal.reason === "non-fast-forward") return `error ${ref} non-fast forward`;
  if (refusal.reason === "needs-force") return `error ${ref} needs force`;
  return `error ${ref} ${refusal.message}`;
}

function summaryOf(error: unknown): string {
  if (hasCode(error, "mirror_behind")) return "on the primary, but not on every mirror";
  return hasCode(error, "outcome_unknown") ? "outcome unknown" : "not pushed";
}
