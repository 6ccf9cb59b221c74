import { readdirSync } from "node:fs";
import { setTimeout } from "node:timers/promises";
import { hasMark, readProc } from "./process-mark.ts";

interface ProcessEntry {
  pid: number;
  parent: number;
  session: number;
}

/** Signals a process, or a group if `target` is negative. False if there is none that we may signal. */
export function sendSignal(target: number, signal: NodeJS.Signals | 0): boolean {
  try {
    return process.kill(target, signal);
  } catch {
    return false;
  }
}

/** Kills the session that `leader` started, and all that descends from it. Without `/proc`, kills its group. */
export function killTree(leader: number): void {
  const targets = withDescendants(processTable(), ({ session }) => session === leader);
  for (const target of [-leader, ...targets]) sendSignal(target, "SIGKILL");
}

/** Kills the processes that carry a job's id, and their sessions and descendants, until none is left. */
export async function killTracked(jobId: string): Promise<void> {
  // Sessions are remembered between rounds: a dying process loses its environment, and some never had the mark.
  const sessions = new Set<number>();
  for (let round = 0; round < 100; round++) {
    const table = processTable();
    for (const { pid, session } of table) if (hasMark(pid, jobId)) sessions.add(session);
    // A step may have started this very runner.
    sessions.delete(table.find(({ pid }) => pid === process.pid)?.session ?? 0);
    const targets = withDescendants(table, ({ session }) => sessions.has(session));
    if (targets.filter((pid) => sendSignal(pid, "SIGKILL")).length === 0) return;
    await setTimeout(10);
  }
}

function withDescendants(table: ProcessEntry[], isRoot: (entry: ProcessEntry) => boolean): number[] {
  const found = new Set(table.filter(isRoot).map(({ pid }) => pid));
  for (const ancestor of found) {
    for (const { pid, parent } of table) if (parent === ancestor) found.add(pid);
  }
  return [...found];
}

/** The processes that have not yet exited. */
function processTable(): ProcessEntry[] {
  if (process.platform !== "linux") return [];
  return readdirSync("/proc").flatMap((name) => {
    const pid = Number(name);
    const stat = Number.isInteger(pid) ? readProc(pid, "stat") : "";
    // The program's name comes first, in brackets, and may hold anything.
    const [state, parent, , session] = stat.slice(stat.lastIndexOf(")") + 2).split(" ");
    return session && state !== "Z" ? [{ pid, parent: Number(parent), session: Number(session) }] : [];
  });
}
