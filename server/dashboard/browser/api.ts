import { useEffect, useState } from "preact/hooks";
import { messageOf } from "../../../lib/errors.ts";
import type { Answers } from "../answers.ts";
import { type Query, withQuery } from "./routes.ts";

const RETRY_MS = 5000;

/** Page-wide events: `locked` when the server asks for the token, and `changed` after each successful POST. */
export const pageEvents = new EventTarget();

export function apiUrl(name: string, query: Query): string {
  return withQuery(`/api/${name}`, query);
}

export function get<Name extends keyof Answers>(name: Name, query: Query, signal: AbortSignal): Promise<Answers[Name]> {
  return call(apiUrl(name, query), { signal });
}

export async function post<Answer>(name: string, query: Query, body: object): Promise<Answer> {
  const headers = { "content-type": "application/json" };
  const answer = await call<Answer>(apiUrl(name, query), { method: "POST", headers, body: JSON.stringify(body) });
  pageEvents.dispatchEvent(new Event("changed"));
  return answer;
}

async function call<Answer>(url: string, request: RequestInit): Promise<Answer> {
  const reply = await fetch(url, request).catch(() => {
    throw new Error("The dashboard does not answer. Is trunks ui still running?");
  });
  if (reply.status === 401) pageEvents.dispatchEvent(new Event("locked"));
  const answer = await reply.json().catch(() => undefined);
  if (reply.ok && answer) return answer;
  throw new Error(answer?.message ?? `The dashboard's answer cannot be read (HTTP ${reply.status}).`);
}

/** Sleeps until the time is up or a POST succeeds. Polling costs storage requests, so a hidden page sleeps on. */
export function pause(milliseconds: number, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const ended = new AbortController();
    const wake = (): void => {
      if (document.hidden && !signal.aborted) return;
      clearTimeout(timer);
      ended.abort();
      resolve();
    };
    const timer = setTimeout(wake, milliseconds);
    pageEvents.addEventListener("changed", wake, { signal: ended.signal });
    document.addEventListener("visibilitychange", wake, { signal: ended.signal });
    signal.addEventListener("abort", wake, { signal: ended.signal });
  });
}

export interface AnswerState<Answer> {
  /** The latest response. It is kept while the server is unreachable. */
  answer?: Answer;
  problem?: string;
}

interface Polling<Answer> {
  /** Milliseconds until the next request. By default there is only one. */
  every?(answer: Answer): number;
  /** The request is repeated when this value changes. */
  version?: unknown;
}

export function useAnswer<Name extends keyof Answers>(
  name: Name,
  query: Query,
  { every, version }: Polling<Answers[Name]> = {},
): AnswerState<Answers[Name]> {
  const url = apiUrl(name, query);
  const [loaded, setLoaded] = useState<AnswerState<Answers[Name]> & { url?: string }>({});
  useEffect(() => {
    const unmounted = new AbortController();
    const { signal } = unmounted;
    const poll = async (): Promise<void> => {
      while (!signal.aborted) {
        try {
          const answer = await get(name, query, signal);
          setLoaded({ url, answer });
          if (!every) return;
          await pause(every(answer), signal);
        } catch (error) {
          if (signal.aborted) return;
          setLoaded((last) => ({ ...(last.url === url && last), url, problem: messageOf(error) }));
          await pause(RETRY_MS, signal);
        }
      }
    };
    void poll();
    return () => unmounted.abort();
  }, [url, version]);
  return loaded.url === url ? loaded : {};
}

export interface Mutation {
  busy: boolean;
  problem?: string;
  attempt(change: () => Promise<void>): Promise<void>;
}

/** The state of a button or form that changes something. */
export function useMutation(): Mutation {
  const [state, setState] = useState<Omit<Mutation, "attempt">>({ busy: false });
  const attempt: Mutation["attempt"] = async (change) => {
    if (state.busy) return;
    setState({ busy: true });
    const problem = await change().then(() => undefined, messageOf);
    setState({ busy: false, problem });
  };
  return { ...state, attempt };
}
