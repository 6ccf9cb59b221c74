import { join } from "node:path";
import { machine, scratch } from "../../support/machine.ts";

const CLIENT = join(import.meta.dirname, "../../runner/services/client.mjs");

/** A step that uploads a file as an artifact of its name, with GitHub's client. */
export function uploadStep(file: string, options = {}) {
  return { run: `node '${CLIENT}' '${JSON.stringify([["uploadArtifact", file, [file], ".", options]])}'` };
}

export function job(steps: object[], more = {}) {
  return { "runs-on": "ubuntu-latest", steps, ...more };
}

/** The repo `team/app` in a new storage, with these workflows committed but not pushed. */
export async function repoWith(workflows: Record<string, object>, message = "first") {
  const url = `local://${scratch()}`;
  const repo = await machine({ TRUNKS_STORAGE_PRIMARY_URL: url }).init("app", "trunks://primary/team/app");
  const files = Object.entries(workflows).map(([name, workflow]) => [
    `.trunks/workflows/${name}.yml`,
    JSON.stringify({ name, on: "push", ...workflow }),
  ]);
  await repo.commit(Object.fromEntries(files), message);
  return { url, repo };
}
