import { useEffect, useState } from "preact/hooks";
import { messageOf } from "../../../../lib/errors.ts";
import { get, pause } from "../api.ts";
import type { RunAddress } from "../routes.ts";
import { ParsedJobLog } from "./job-log.ts";

const FOLLOW_MS = 700;
const RETRY_MS = 3000;

export interface LogState {
  /** Always the same object, which grows. */
  log: ParsedJobLog;
  /** Whether everything that the log held when it was opened has been read. */
  caughtUp: boolean;
  problem?: string;
}

/** Reads a log, and follows it to its end. For another log, give the component another key. */
export function useLog(place: RunAddress, job: string, jobAttempt: number): LogState {
  const [state, setState] = useState<LogState>(() => ({ log: new ParsedJobLog(), caughtUp: false }));
  useEffect(() => {
    const unmounted = new AbortController();
    const { signal } = unmounted;
    const { log } = state;
    const follow = async (): Promise<void> => {
      for (let offset = 0; !signal.aborted; ) {
        try {
          const part = await get("log", { ...place, job, jobAttempt, offset }, signal);
          log.append(part.lines);
          offset = part.offset;
          setState(({ caughtUp }) => ({ log, caughtUp: caughtUp || !part.more || log.isFull }));
          if (part.done || log.isFull) return;
          if (!part.more) await pause(FOLLOW_MS, signal);
        } catch (error) {
          if (signal.aborted) return;
          setState((last) => ({ ...last, problem: messageOf(error) }));
          await pause(RETRY_MS, signal);
        }
      }
    };
    void follow();
    return () => unmounted.abort();
  }, []);
  return state;
}
