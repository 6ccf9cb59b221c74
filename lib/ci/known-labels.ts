import { mapConcurrently } from "../concurrently.ts";
import { TrunksError } from "../errors.ts";
import { sha256 } from "../objects/object.ts";
import { listKeys, readText, writeText } from "../store/operations.ts";
import type { Storage } from "../trunk/index.ts";
import { hasLabels, listRunners, RUNNERS } from "./runners.ts";
import { HOSTED_SYSTEMS, hostedSystemOf } from "./unmatched.ts";

// A heartbeat is deleted when its runner exits. The labels that decide whether a job is unmatched are kept, so that a
// Windows or macOS job waits for a machine that is switched off, or for a fleet that is scaled to zero.

const KNOWN_LABELS = `${RUNNERS}labels/`;

function keyOf(label: string): string {
  return KNOWN_LABELS + sha256(Buffer.from(label));
}

/** Whether a runner's label, which may end in `*`, matches any `windows-*` or `macos-*`. */
function matchesHostedSystem(label: string): boolean {
  return (
    hostedSystemOf(label) !== undefined || Object.keys(HOSTED_SYSTEMS).some((prefix) => hasLabels([label], [prefix]))
  );
}

/** Stores those of a runner's labels that a Windows or macOS job could ask for. For most runners it makes no request. */
export async function recordLabels({ reposStore }: Storage, labels: readonly string[]): Promise<void> {
  await mapConcurrently(labels.filter(matchesHostedSystem), 8, (label) => writeText(reposStore, keyOf(label), label));
}

/** The Windows and macOS labels that any runner of this storage has ever had. */
export async function readKnownLabels(storage: Storage): Promise<string[]> {
  const [recorded, runners] = await Promise.all([readRecordedLabels(storage), listRunners(storage)]);
  // A runner of an older release records nothing, so its labels are recorded from its heartbeat.
  const unrecorded = new Set(runners.flatMap(({ labels }) => labels).filter((label) => !recorded.includes(label)));
  await recordLabels(storage, [...unrecorded]);
  return [...recorded, ...[...unrecorded].filter(matchesHostedSystem)];
}

async function readRecordedLabels({ reposStore }: Storage): Promise<string[]> {
  const keys: string[] = [];
  for await (const { key } of listKeys(reposStore, KNOWN_LABELS)) keys.push(key);
  return (
    await mapConcurrently(keys, 8, async (key) => (await readText(reposStore, key, { maxBytes: 4096 })) ?? [])
  ).flat();
}

/** Forgets the recorded labels that match `label`, so that its jobs are unmatched again, and returns them. */
export async function forgetLabel(storage: Storage, label: string): Promise<string[]> {
  const wanted = label.toLowerCase();
  const matches = (own: string): boolean => hasLabels([own], [wanted]) || hasLabels([wanted], [own]);
  const holder = (await listRunners(storage)).find(({ labels }) => labels.filter(matchesHostedSystem).some(matches));
  if (holder) {
    const remedy = holder.status === "offline" ? "It is dropped from the list after a day." : "Stop it first.";
    throw new TrunksError("conflict", `the runner ${holder.name} still has the label ${wanted}. ${remedy}`);
  }
  const recorded = await readRecordedLabels(storage);
  const forgotten = recorded.filter(matches).sort();
  if (forgotten.length === 0) {
    const known = recorded.sort().join(", ") || "none";
    throw new TrunksError("not_found", `the label "${label}" is not remembered. Those that are: ${known}.`);
  }
  for (const own of forgotten) await storage.reposStore.delete(keyOf(own));
  return forgotten;
}
