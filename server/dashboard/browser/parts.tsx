import type { ComponentChildren, JSX } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import type { Run } from "../../../lib/ci/view.ts";
import type { List } from "../../../lib/page.ts";
import type { Answers } from "../answers.ts";
import type { AnswerState } from "./api.ts";
import { Icon, type IconName } from "./icons.tsx";
import { addressWith, currentQuery, navigate } from "./navigation.ts";
import { type RunAddress, repoPath } from "./routes.ts";

const TYPING_MS = 300;

export interface RunProps {
  run: Answers["run"];
  place: RunAddress;
}

export const EVENTS: Record<Run["event"], { name: string; verb: string }> = {
  push: { name: "Push", verb: "Pushed" },
  workflow_dispatch: { name: "By hand", verb: "Started" },
  schedule: { name: "Schedule", verb: "Scheduled" },
  pull_request: { name: "Pull request", verb: "Proposed" },
  pull_request_target: { name: "Pull request target", verb: "Proposed" },
};

/** Capitalises a message, unless it begins with a path or a URL, whose case matters. */
export function sentence(message: string): string {
  return message.replace(/^[a-z](?=[a-z]* )/, (letter) => letter.toUpperCase());
}

export function ErrorBanner({ text }: { text: string | undefined }): JSX.Element | null {
  if (!text) return null;
  return (
    <p class="banner problem" role="alert">
      <Icon name="error" />
      <span>{sentence(text)}</span>
    </p>
  );
}

interface AwaitProps<Answer> {
  loaded: AnswerState<Answer>;
  children(answer: Answer): ComponentChildren;
}

export function Await<Answer>({ loaded: { answer, problem }, children }: AwaitProps<Answer>): JSX.Element {
  return (
    <>
      <ErrorBanner text={problem} />
      {answer ? children(answer) : !problem && <p class="loading">Loading…</p>}
    </>
  );
}

interface EmptyProps {
  icon: IconName;
  title: string;
  children?: ComponentChildren;
}

export function Empty({ icon, title, children }: EmptyProps): JSX.Element {
  return (
    <div class="empty">
      <Icon name={icon} />
      <h3>{title}</h3>
      <p>{children}</p>
    </div>
  );
}

export function RefLink({ run }: { run: Run }): JSX.Element {
  const { repo, pull_request: pull } = run;
  const ref = pull ? `refs/heads/${pull.head}` : run.ref;
  return (
    <a class="ref" href={repoPath(repo, { ref })} title={pull ? `Pull request #${pull.number} into ${pull.base}` : ref}>
      <Icon name={ref.startsWith("refs/tags/") ? "tag" : "branch"} />
      <bdi>{pull ? `${pull.head} (#${pull.number})` : shortRef(ref)}</bdi>
    </a>
  );
}

export function shortRef(ref: string): string {
  return ref.replace(/^refs\/(heads|tags)\//, "");
}

export function CommitLink({ run }: { run: Run }): JSX.Element {
  const { repo, pull_request: pull } = run;
  const sha = pull?.head_sha ?? run.sha;
  return (
    <a class="commit" href={repoPath(repo, { sha })} title={sha}>
      {sha.slice(0, 7)}
    </a>
  );
}

export function Pager({ list: { offset, limit, has_more } }: { list: List<unknown> }): JSX.Element | null {
  if (offset === 0 && !has_more) return null;
  return (
    <nav class="pager" aria-label="Pages">
      {offset > 0 && <a href={addressWith({ offset: Math.max(offset - limit, 0) })}>← Previous</a>}
      {has_more && <a href={addressWith({ offset: offset + limit })}>Next →</a>}
    </nav>
  );
}

interface FilterProps {
  /** The parameter of the page's address that it sets. */
  name: string;
  label: string;
  /** The id of a list of suggestions. */
  list?: string;
}

export function FilterBox({ name, label, list }: FilterProps): JSX.Element {
  const applied = currentQuery()[name] ?? "";
  const [text, setText] = useState(applied);
  const input = useRef<HTMLInputElement>(null);
  useEffect(() => {
    if (document.activeElement !== input.current) setText(applied);
  }, [applied]);
  useEffect(() => {
    if (text === applied) return;
    const timer = setTimeout(() => navigate(addressWith({ [name]: text.trim() }), { replace: true }), TYPING_MS);
    return () => clearTimeout(timer);
  }, [text]);
  return (
    <label class="search">
      <Icon name="search" />
      <input
        ref={input}
        type="search"
        list={list}
        aria-label={label}
        placeholder={label}
        value={text}
        onInput={(event) => setText(event.currentTarget.value)}
      />
    </label>
  );
}

export function ariaCurrent(isCurrent: boolean): "page" | undefined {
  return isCurrent ? "page" : undefined;
}
