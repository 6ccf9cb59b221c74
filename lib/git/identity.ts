import { userInfo } from "node:os";
import { type GitOptions, tryGit } from "./git.ts";

export interface GitIdentity {
  name: string;
  email: string;
}

/** Who Git would name as committer here; failing that, the user of this process. */
export async function gitIdentity(options?: GitOptions): Promise<GitIdentity> {
  const ident = await tryGit(["var", "GIT_COMMITTER_IDENT"], options).catch(() => undefined);
  const [, name, email] = /^(.*) <(.*)> /.exec(ident?.stdout ?? "") ?? [];
  return name === undefined || email === undefined ? systemIdentity() : { name, email };
}

export function systemIdentity(): GitIdentity {
  try {
    return { name: userInfo().username, email: "" };
  } catch {
    // A container may run us as a user who has no name.
    return { name: "unknown", email: "" };
  }
}
