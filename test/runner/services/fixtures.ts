import { join } from "node:path";
import { onTestFinished } from "vitest";
import { openStorage } from "../../../lib/trunk/open.ts";
import { type AdmittedJob, startJobService } from "../../../runner/services/service.ts";
import type { JobGrant } from "../../../runner/services/session.ts";
import { machine, scratch } from "../../support/machine.ts";

/** A job service on a new local storage. */
export async function serviceOn(url = `local://${scratch()}`) {
  const storage = await openStorage(url);
  const service = await startJobService(storage);
  onTestFinished(async () => {
    await service.close();
    await storage.close();
  });
  const admit = (grant: Partial<JobGrant> = {}) =>
    service.admit({
      repo: "app",
      run: "1",
      attempt: 1,
      job: "build",
      ref: "refs/heads/main",
      defaultBranch: "main",
      writable: false,
      ...grant,
    });
  return { url, storage, admit };
}

/** A job's workspace, and a way to call GitHub's own cache and artifact clients in it. */
export function stepOf({ env }: AdmittedJob, more: Record<string, string | undefined> = {}) {
  const home = machine({ ...env, GITHUB_SERVER_URL: "http://trunks.ghe.localhost", RUNNER_TEMP: scratch(), ...more });
  const shell = home.with({ GITHUB_WORKSPACE: home.cwd });
  const call = async (...calls: unknown[][]) => {
    const output = await shell.run("node", join(import.meta.dirname, "client.mjs"), JSON.stringify(calls));
    return JSON.parse(output.split("\n").at(-1) ?? "");
  };
  return { shell, call };
}

/** The same protocols without the clients, which take a second to start. */
export function wireOf({ env, token }: AdmittedJob) {
  const twirp = async (method: string, body: unknown) => {
    const service = method.includes("Cache") ? "CacheService" : "ArtifactService";
    const reply = await fetch(`${env.ACTIONS_RESULTS_URL}twirp/github.actions.results.api.v1.${service}/${method}`, {
      method: "POST",
      headers: { authorization: `Bearer ${token}` },
      body: JSON.stringify(body),
    });
    return reply.json();
  };
  const store = async (create: string, finalize: string, fields: object, content: string | Buffer) => {
    const created = await twirp(create, fields);
    if (!created.ok) return created;
    await fetch(created.signed_upload_url, { method: "PUT", body: content });
    return twirp(finalize, { ...fields, size: content.length, sizeBytes: `${content.length}` });
  };
  return {
    twirp,
    save: (key: string, content = key, version = "1") =>
      store("CreateCacheEntry", "FinalizeCacheEntryUpload", { key, version }, content),
    async restore(key: string, ...restoreKeys: string[]) {
      const found = await twirp("GetCacheEntryDownloadURL", { key, restoreKeys, version: "1" });
      return found.ok ? (await fetch(found.signed_download_url)).text() : undefined;
    },
    upload: (name: string, content: string | Buffer, fields = {}) =>
      store("CreateArtifact", "FinalizeArtifact", { name, ...fields }, content),
    /** The content of each artifact that the job sees, by name. */
    async artifacts() {
      const seen: Record<string, string> = {};
      for (const { name } of (await twirp("ListArtifacts", {})).artifacts) {
        seen[name] = await (await fetch((await twirp("GetSignedArtifactURL", { name })).signed_url)).text();
      }
      return seen;
    },
  };
}
