import { type GitIdentity, gitIdentity } from "../../git/identity.ts";
import { refuseUnknown } from "../../options.ts";
import { type TrunkRepo, usingTrunk } from "../../trunk/index.ts";
import type { ClientScope, InRepo } from "../types.ts";

/** Runs `work` on the repo that a call names, or else on the scope's. `known` lists the call's other options. */
export async function usingRepo<Result>(
  scope: ClientScope,
  options: InRepo,
  known: readonly string[],
  work: (trunk: TrunkRepo) => Promise<Result>,
): Promise<Result> {
  refuseUnknown(options, [...known, "repo"]);
  return usingTrunk({ ...scope, repo: options.repo ?? scope.repo }, work);
}

export function actorIn({ cwd }: ClientScope): Promise<GitIdentity> {
  return gitIdentity({ cwd });
}
