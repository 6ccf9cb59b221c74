import { isStateFile } from "../../git/add-all.ts";
import { boundaryOf, listCommits, subgraphBeyond } from "../../git/commit-graph.ts";
import { git, gitLines } from "../../git/git.ts";
import { BRANCHES } from "../../git/ref-name.ts";
import { heldObjects } from "../../git/repository.ts";
import type { ChangedFile } from "../../shapes.ts";
import { remoteAddress, type TrunkRepo, usingStorage } from "../../trunk/index.ts";
import type { Status } from "../shapes.ts";
import { copiesStatus, unopenedStatus } from "../storage-status.ts";
import {
  type Clone,
  type CloneHead,
  gitFields,
  headOf,
  repoOf,
  repositoryOf,
  resolveLocal,
  trackingRef,
  trunkOf,
} from "./clone.ts";

type Distance = Pick<Status, "ahead" | "behind">;

/** Changes nothing, and fetches no content. */
export async function cloneStatus(clone: Clone): Promise<Omit<Status, "watch">> {
  const [head, dirty] = await Promise.all([headOf(clone), dirtyFiles(clone)]);
  const standing = await trunkOf(clone).then(
    (trunk) =>
      usingStorage(trunk.storage, async () => {
        const copies = await copiesStatus(trunk);
        const reached = copies.storage.state !== "unreachable";
        return { ...(await (reached ? distanceTo(trunk, clone, head) : lastDistance(clone, head))), ...copies };
      }),
    async (error: unknown) => ({
      ...(await lastDistance(clone, head)),
      ...unopenedStatus(remoteAddress(clone.remote.url).storage, error),
    }),
  );
  return { object: "status", repo: repoOf(clone), path: clone.root, mode: clone.mode, ...head, dirty, ...standing };
}

export async function dirtyFiles(clone: Clone): Promise<ChangedFile[]> {
  const args = ["status", "--porcelain", "-z", "--no-renames", "--untracked-files=all"];
  const lines = await gitFields(args, { git: { ...clone.git, env: { ...clone.git.env, GIT_OPTIONAL_LOCKS: "0" } } });
  return lines
    .map((line) => ({ path: line.slice(3), change: changeOf(line.slice(0, 2)) }))
    .filter(({ path, change }) => change === "deleted" || !isStateFile(path));
}

function changeOf(code: string): ChangedFile["change"] {
  if (/U|AA|DD/.test(code)) return "conflicted";
  if (code.includes("D")) return "deleted";
  return /[A?]/.test(code) ? "added" : "modified";
}

async function distanceTo(trunk: TrunkRepo, clone: Clone, head: CloneHead): Promise<Distance> {
  const tip = trunk.state.refs.get(BRANCHES + head.branch)?.id;
  const repository = await repositoryOf(clone);
  if (!head.branch || !tip) {
    const tips = [...trunk.state.refs].flatMap(([name, { id }]) => (name.startsWith(BRANCHES) ? id : []));
    const seen = await gitLines(["rev-parse", `--remotes=${clone.remote.name}`], clone.git);
    const unpushed = await listCommits(repository, head.sha ? [head.sha] : [], tips.length ? [...tips, ...seen] : []);
    return { ahead: unpushed.size, behind: 0 };
  }
  if ((await heldObjects(repository, [tip])).size > 0) return countApart(clone, head.sha, tip);

  // The tip has not been fetched, so the history that the storage has is walked in the storage.
  const { commitsBetween } = await import("../../objects/history.ts");
  const reader = trunk.reader();
  const ours = head.sha ? [head.sha] : [];
  const seen = await resolveLocal(clone, trackingRef(clone, head.branch));
  const local = await listCommits(repository, ours, await reader.has(seen ? [seen] : []));
  const unknown = subgraphBeyond(local, ours, await reader.has(local.keys()));
  const shared = unknown.size > 0 ? boundaryOf(unknown) : ours;
  const [ahead, behind] = await Promise.all([
    commitsBetween(reader, { from: shared, exclude: tip }),
    commitsBetween(reader, { from: tip, exclude: shared }),
  ]);
  return { ahead: unknown.size + ahead.length, behind: behind.length };
}

async function lastDistance(clone: Clone, { branch, sha }: CloneHead): Promise<Distance> {
  const seen = branch && (await resolveLocal(clone, trackingRef(clone, branch)));
  if (seen) return countApart(clone, sha, seen);
  return { ahead: sha ? await countCommits(clone, [sha, "--not", `--remotes=${clone.remote.name}`]) : 0, behind: 0 };
}

async function countApart(clone: Clone, ours: string | null, theirs: string): Promise<Distance> {
  if (!ours) return { ahead: 0, behind: await countCommits(clone, [theirs]) };
  const countBeyond = (tip: string, other: string): Promise<number> => countCommits(clone, [tip, `^${other}`]);
  const [ahead, behind] = await Promise.all([countBeyond(ours, theirs), countBeyond(theirs, ours)]);
  return { ahead, behind };
}

export async function countCommits(clone: Clone, revisions: readonly string[]): Promise<number> {
  return Number(await git(["rev-list", "--count", ...revisions, "--"], clone.git));
}
