import { usingMirror } from "../../../lib/github/mirror.ts";
import { findServer, repositoryOn } from "../../../lib/github/server.ts";
import type { MirrorOptions } from "../../../lib/github/sync-context.ts";
import { usingTrunk } from "../../../lib/trunk/select.ts";
import { seeded } from "../../actions/harness.ts";
import { githubRepository, TOKEN } from "../../support/github.ts";

export const PULL_REQUESTS = { pullRequests: { draft: false, labels: [], reviewers: [] } };

/** A trunk whose `main` has one commit, and an empty repository on GitHub. */
export async function bothSides(emulator: { url: string }) {
  const [trunk, github] = await Promise.all([seeded(), githubRepository(emulator)]);
  const { laptop, storage } = trunk;
  const defaults: MirrorOptions = {
    github: repositoryOn(findServer({ serverUrl: github.serverUrl }), github.name),
    token: TOKEN,
    requireSuccess: false,
    pull: false,
    dryRun: false,
  };
  return {
    ...trunk,
    github,
    /** Mirrors once, as a machine that has never done so. Gives the reports by short name. */
    async mirror(options: Partial<MirrorOptions> = {}) {
      const { refs } = await usingTrunk({ storage, repo: "app" }, (opened) =>
        usingMirror(opened, { ...defaults, ...options }, (mirror) => mirror.sync()),
      );
      return Object.fromEntries(refs.map((report) => [report.ref.replace(/^refs\/\w+\//, ""), report]));
    },
    /** Makes a commit on `from`, and sets the laptop's branch to it. */
    async branch(name: string, from: string, message: string, files = { [`${message.split("\n")[0]}.txt`]: message }) {
      await laptop.git("checkout", "--quiet", "-B", name, from);
      return laptop.commit(files, message);
    },
    push: () => laptop.git("push", "--quiet", "--force", "origin", "refs/heads/*", "refs/tags/*"),
  };
}

export function statuses(reports: Record<string, { status: string }>) {
  return Object.fromEntries(Object.entries(reports).map(([name, { status }]) => [name, status]));
}
