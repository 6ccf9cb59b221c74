import { deleteAll, listKeys, readBytes } from "../../../lib/store/operations.ts";
import { CI, type Fleet, job, workflow } from "./fleet.ts";

/** Copies a part of the storage, and gives a function that puts it back as it was. */
export async function backUp({ storage: { reposStore } }: Fleet, prefix: string) {
  const copies = new Map<string, Buffer>();
  for await (const { key } of listKeys(reposStore, prefix))
    copies.set(key, (await readBytes(reposStore, key)) as Buffer);
  return async () => {
    await deleteAll(reposStore, prefix);
    for (const [key, bytes] of copies) await reposStore.write(key, bytes);
  };
}

/** Pushes a commit whose one job is told apart by `name`. */
export function pushNamed(fleet: Fleet, name: string, seconds = 1) {
  return fleet.push({ [CI]: workflow({ [name]: job(`sleep ${seconds}`) }) });
}

export function jobsRun({ executions }: Fleet) {
  return executions.map((execution) => execution.job).join(" ");
}
