import { execFile } from "node:child_process";
import { join } from "node:path";
import { promisify } from "node:util";
import * as v from "valibot";
import { findOriginName, readDeferredName } from "../../lib/ci/github-origin.ts";
import { parseJson } from "../../lib/ci/json.ts";
import type { Repository } from "../../lib/git/repository.ts";
import { packageRoot } from "../../lib/installation.ts";
import type { Checkout } from "./checkout.ts";

/** A local run needs no storage, so it does not wait long for one. */
const STORAGE_WAIT_MS = 5000;

const repoSchema = v.object({ name: v.string(), github_repository: v.nullable(v.string()) });

/** What `github.repository` is in a local run: what a push would see, or the origin's name if the storage cannot say. */
export async function findGitHubName(
  { top, remote }: Checkout,
  own: Repository,
  signal: AbortSignal,
): Promise<string | null> {
  const repo = remote && (await askStorage(top, signal));
  if (!repo) return (await findOriginName(top)) ?? null;
  return repo.github_repository ?? (await readDeferredName(own, repo.name)) ?? null;
}

/** It uses a child process, because a request to a store cannot be cancelled while it is being retried. */
async function askStorage(top: string, signal: AbortSignal): Promise<v.InferOutput<typeof repoSchema> | undefined> {
  const args = [join(packageRoot(), "dist", "cli.cjs"), "repo", "get", "--json"];
  const options = { cwd: top, signal, timeout: STORAGE_WAIT_MS, killSignal: "SIGKILL" } as const;
  const answer = await promisify(execFile)(process.execPath, args, options).catch(() => undefined);
  return parseJson(repoSchema, answer?.stdout);
}
