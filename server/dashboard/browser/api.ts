import { useEffect, useState } from "preact/hooks";
import { messageOf } from "../../../lib/errors.ts";
import type { Answers } from "../answers.ts";
import { type Query, withQuery } from "./routes.ts";

const RETRY_MS = 5000;

/** Tells the page of what concerns all of it: `locked` when the token is wanted, `changed` after each change. */
export const news = new EventTarget();

export function apiUrl(name: string, query: Query): string {
  return withQuery(`/api/${name}`, query);
}

export function get<Name extends keyof Answers>(name: Name, query: Query, signal: AbortSignal): Promise<Answers[Name]> {
  return call(apiUrl(name, query), { signal });
}

export async function post<Answer>(name: string, query: Query, body: object): Promise<Answer> {
  const headers = { "content-type": "application/json" };
  const answer = await call<Answer>(apiUrl(name, query), { method: "POST", headers, body: JSON.stringify(body) });
  news.dispatchEvent(new Event("changed"));
  return answer;
}

async function call<Answer>(url: string, request: RequestInit): Promise<Answer> {
  const reply = await fetch(url, request).catch(() => {
    throw new Error("The dashboard does not answer. Is trunks ui still running?");
  });
  if (reply.status === 401) news.dispatchEvent(new Event("locked"));
  const answer = await reply.json().catch(() => undefined);
  if (reply.ok && answer) return answer;
  throw new Error(answer?.message ?? `The dashboard's answer cannot be read (HTTP ${reply.status}).`);
}

/** Waits, but not past a change. Each look costs storage requests, so it also waits while the page is out of sight. */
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
    news.addEventListener("changed", wake, { signal: ended.signal });
    document.addEventListener("visibilitychange", wake, { signal: ended.signal });
    signal.addEventListener("abort", wake, { signal: ended.signal });
  });
}

export interface Loaded<Answer> {
  /** The last that came. It stays while the server is out of reach. */
  answer?: Answer;
  problem?: string;
}

interface Polling<Answer> {
  /** Milliseconds until the next look. Default: it looks once. */
  every?(answer: Answer): number;
  /** It looks again when this changes. */
  version?: unknown;
}

export function useAnswer<Name extends keyof Answers>(
  name: Name,
  query: Query,
  { every, version }: Polling<Answers[Name]> = {},
): Loaded<Answers[Name]> {
  const url = apiUrl(name, query);
  const [loaded, setLoaded] = useState<Loaded<Answers[Name]> & { url?: string }>({});
  useEffect(() => {
    const left = new AbortController();
    const { signal } = left;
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
    return () => left.abort();
  }, [url, version]);
  return loaded.url === url ? loaded : {};
}

export interface Change {
  busy: boolean;
  problem?: string;
  attempt(change: () => Promise<void>): Promise<void>;
}

/** The state of a button or form that changes something. */
export function useChange(): Change {
  const [state, setState] = useState<Omit<Change, "attempt">>({ busy: false });
  const attempt: Change["attempt"] = async (change) => {
    if (state.busy) return;
    setState({ busy: true });
    const problem = await change().then(() => undefined, messageOf);
    setState({ busy: false, problem });
  };
  return { ...state, attempt };
}
