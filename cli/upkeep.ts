import type { Command } from "commander";
import { messageOf, TrunksError } from "../lib/errors.ts";
import type { Trunks } from "../lib/sdk/index.ts";
import { formatBytes, plural } from "../lib/text.ts";
import type { CheckResult, CollectResult, TrunkRepo } from "../lib/trunk/index.ts";
import type { KeptSave } from "../lib/workspace/saves/kept.ts";
import {
  days,
  type JsonFlag,
  type ListFlags,
  type RepoFlags,
  wholeNumber,
  withJson,
  withList,
  withRepo,
} from "./options.ts";
import { complain, print, printList } from "./print.ts";
import type { RepairReport } from "./repair.ts";
import { describeKeptSaves } from "./saved.ts";

interface CheckFlags extends RepoFlags, JsonFlag {
  repair?: boolean;
  yes?: boolean;
  acceptRollback?: boolean;
  clean?: boolean;
  retentionDays?: number;
  grace?: number;
}

type PrunedRepos = Awaited<ReturnType<Trunks["repos"]["prune"]>>;

interface CheckView extends CheckResult {
  object: "check";
  repo: string;
  repair: RepairReport | null;
  cleaned: CollectResult | null;
  /** The saved work that the cleaning kept. */
  saved: KeptSave[];
}

const AUDIT_HELP = `
An overwritten commit stays for the repo's retention period. To get it back:
  git fetch origin <full id> && git branch rescued FETCH_HEAD`;

export function addUpkeepCommands(program: Command): void {
  withJson(withRepo(program.command("check")))
    .description("verify a repo's journal, hashes, history, mirrors and CI state, and repair it from a mirror")
    .option("--repair", "also mend what no mirror has, from this clone and from what is left; shows its plan first")
    .option("-y, --yes", "with --repair: do not ask")
    .option("--accept-rollback", "give up the work that this machine had seen and a restored storage has lost")
    .option("--clean", "then repack, and drop what no ref has held within the retention period")
    .option("--retention-days <days>", "with --clean: instead of the repo's own period", days)
    .option(
      "--grace <seconds>",
      "with --clean: how long what is dropped stays for clones under way (default: 3600)",
      wholeNumber,
    )
    .action(check);
  withList(withRepo(program.command("audit")))
    .description("list who moved which ref when, newest first")
    .option("--ref <name>", "only this branch, tag or ref")
    .addHelpText("after", AUDIT_HELP)
    .action(audit);
}

async function check(flags: CheckFlags): Promise<void> {
  validateCheckFlags(flags);
  const { checkTrunk, cleanTrunk, deleteStoredIndexes, selectTrunk } = await import("../lib/trunk/index.ts");
  const trunk = await selectTrunk(flags);
  try {
    if (flags.acceptRollback) await (await import("./repair.ts")).acceptRollback(trunk);
    if (flags.clean && (await cleanIfDeleted(trunk, flags))) return;

    // Check the trunk, repair it if asked, and then check its CI state.
    const first = await checkTrunk(trunk);
    const options = { yes: flags.yes, isTrunkSound: first.ok };
    const repair = flags.repair ? await (await import("./repair.ts")).repair(trunk, options) : null;
    const trunkResult = repair?.steps.length ? afterRepair(first, await checkTrunk(trunk)) : first;
    const ciProblems = await (await import("../lib/ci/repair/check.ts")).checkCi(trunk);
    const result = {
      ...trunkResult,
      ok: trunkResult.ok && ciProblems.length === 0,
      problems: [...trunkResult.problems, ...ciProblems],
    };

    // Clean only a sound repo.
    if (flags.clean && trunkResult.ok) await dropOldTestMerges(trunk);
    const graceMs = flags.grace === undefined ? undefined : flags.grace * 1000;
    const cleaned =
      flags.clean && result.ok ? await cleanTrunk(trunk, { retentionDays: flags.retentionDays, graceMs }) : null;
    if (cleaned && flags.retentionDays === 0) await deleteStoredIndexes(trunk.store);
    const saved = cleaned ? await (await import("../lib/workspace/saves/kept.ts")).keptSaves(trunk) : [];

    print<CheckView>({ object: "check", repo: trunk.name, ...result, repair, cleaned, saved }, flags, (view) =>
      [
        describeCheck(view),
        ...describeKeptSaves(saved, { isPurge: flags.retentionDays === 0 || trunk.state.retentionDays === 0 }),
      ].join("\n"),
    );
    if (!flags.repair && trunkResult.problems.some(({ mirror, repaired }) => !mirror && !repaired))
      complain("to see what can be mended, run this in a full clone: trunks check --repair");
    if (!trunkResult.ok && flags.clean) complain("nothing was cleaned, because of the problems above.");
    if (!result.ok) process.exitCode = 1;
  } finally {
    await trunk.storage.close();
  }
}

function validateCheckFlags(flags: CheckFlags): void {
  if (!flags.clean && (flags.retentionDays !== undefined || flags.grace !== undefined)) {
    throw new TrunksError("usage", "--retention-days and --grace go with --clean.");
  }
  if (flags.yes && !flags.repair) throw new TrunksError("usage", "--yes goes with --repair.");
  if (flags.repair && flags.acceptRollback) {
    throw new TrunksError("usage", "--repair pushes lost work back, and --accept-rollback gives it up. Choose one.");
  }
}

/** Cleaning a deleted repo erases it, once its retention period is over. False if this repo is not deleted. */
async function cleanIfDeleted(trunk: TrunkRepo, flags: CheckFlags): Promise<boolean> {
  // If the repo cannot be read, the check that follows reports why.
  if ((await trunk.refresh().catch(() => undefined))?.status !== "trashed") return false;
  const { eraseIfExpired } = await import("../lib/trunk/index.ts");
  const isErased = await eraseIfExpired(trunk, flags.retentionDays);
  print<PrunedRepos>({ object: "repo_prune", erased: isErased ? [trunk.name] : [], failed: [] }, flags, () =>
    isErased ? `Erased ${trunk.name}, which was deleted.` : `${trunk.name} is deleted, and can still be restored.`,
  );
  return true;
}

/** The second check's verdict, and also what the first one restored from mirrors. */
function afterRepair(first: CheckResult, second: CheckResult): CheckResult {
  return { ...second, problems: [...first.problems.filter(({ repaired }) => repaired), ...second.problems] };
}

/** A full storage refuses this write. That must not stop the cleaning, which frees space. */
async function dropOldTestMerges(trunk: TrunkRepo): Promise<void> {
  try {
    await (await import("../lib/pulls/test-merge.ts")).dropStalePullRefs(trunk);
  } catch (error) {
    complain(`the old test merges of pull requests are kept, with the commits that they hold: ${messageOf(error)}`);
    process.exitCode = 1;
  }
}

function describeCheck({ repo, ok, entries, refs, segments, bytes, mirrors, problems, cleaned }: CheckView): string {
  const lines = problems.map(
    ({ mirror, message, repaired }) =>
      `${repaired ? "repaired" : "PROBLEM "}  ${mirror ? `mirror "${mirror}": ` : ""}${message}`,
  );
  const counts = [
    plural(entries, "entry", "entries"),
    plural(refs, "ref"),
    `${plural(segments, "segment")} (${formatBytes(bytes)})`,
    plural(mirrors.length, "mirror"),
  ];
  const open = problems.filter(({ repaired }) => !repaired).length;
  lines.push(`${repo} ${ok ? "is sound" : `has ${plural(open, "problem")}`}: ${counts.join(", ")}.`);
  if (cleaned) {
    const { after, deleted, waiting } = cleaned;
    const later = waiting > 0 ? `; ${waiting} more will go once the grace period is over` : "";
    lines.push(
      `Repacked into ${plural(after.segments, "segment")} (${formatBytes(after.bytes)}). Deleted ${plural(deleted, "old segment")}${later}.`,
    );
  }
  return lines.join("\n");
}

async function audit(flags: RepoFlags & ListFlags & { ref?: string }): Promise<void> {
  const { listRefChanges, usingTrunk } = await import("../lib/trunk/index.ts");
  printList(await usingTrunk(flags, (trunk) => listRefChanges(trunk, flags)), flags, {
    empty: flags.ref ? `No ref called "${flags.ref}" has moved.` : "No ref has moved.",
    columns: {
      TIME: ({ created_at }) => created_at.replace(/\.\d+Z$/, "Z"),
      WHO: ({ pusher }) => (pusher.email ? `${pusher.name} <${pusher.email}>` : pusher.name),
      ACTION: ({ action }) => action,
      REF: ({ ref }) => ref,
      // In full, since Git fetches by whole ids only.
      BEFORE: ({ before }) => before ?? "-",
      AFTER: ({ after }) => after?.slice(0, 12) ?? "-",
    },
  });
}
