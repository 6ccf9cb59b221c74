import { Hono } from "hono";
import { TrunksError } from "../../lib/errors.ts";
import { mergeBase } from "../../lib/objects/history.ts";
import { compareTrees } from "../../lib/objects/paths.ts";
import { TrunkRepo } from "../../lib/trunk/index.ts";
import type { JobRouteEnv } from "./served-job.ts";

/** The one call of GitHub's REST API that a runner answers: the files of the job's own pull request, on one page. */
export const pullRoutes = new Hono<JobRouteEnv>().get("/repos/*", async (c) => {
  const { storage, grant } = c.var.job.session;
  const { pullRequest } = grant;
  if (!pullRequest || !c.req.path.endsWith(`/pulls/${pullRequest.number}/files`)) {
    const message = "of GitHub's API, a Trunks runner serves only the files of the job's pull request.";
    throw new TrunksError("not_found", message);
  }
  const trunk = new TrunkRepo(storage, grant.repo);
  await trunk.require();
  const { baseSha, headSha } = pullRequest;
  const reader = trunk.reader();
  const { files } = await compareTrees(reader, await mergeBase(reader, baseSha, headSha), headSha);
  return c.json(files.map(({ path, status }) => ({ filename: path, status })));
});
