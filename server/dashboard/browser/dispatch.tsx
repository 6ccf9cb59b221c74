import type { JSX } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import type { Run } from "../../../lib/ci/view.ts";
import type { FormInput, WorkflowSummary } from "../answers.ts";
import { post, useAnswer, useMutation } from "./api.ts";
import { navigate } from "./navigation.ts";
import { ErrorBanner } from "./parts.tsx";
import { runPath } from "./routes.ts";

interface DispatchProps {
  repo: string;
  /** The path of the workflow to preselect. */
  workflow?: string;
  branch: string;
  onClose(): void;
}

/** Starts a workflow by hand. Its inputs are those that it has on the chosen ref. */
export function DispatchDialog({ repo, workflow, branch, onClose }: DispatchProps): JSX.Element {
  const dialog = useRef<HTMLDialogElement>(null);
  const [ref, setRef] = useState(branch);
  const [path, setPath] = useState(workflow);
  const [values, setValues] = useState(new Map<string, string>());
  const { answer, problem } = useAnswer("workflows", { repo, ref });
  const change = useMutation();
  // The ref changes on blur. Keep the old form while the new one loads, or the Tab or click would miss its target.
  const offered = useRef<WorkflowSummary[]>([]);
  offered.current = problem ? [] : (answer ?? offered.current);
  const startable = offered.current.filter(({ inputs }) => inputs);
  const chosen = startable.find((other) => other.path === path) ?? startable[0];
  useLayoutEffect(() => dialog.current?.showModal(), []);

  const keyOf = ({ name }: FormInput): string => `${chosen?.path} ${name}`;
  const textOf = (input: FormInput): string => values.get(keyOf(input)) ?? initialOf(input);
  const submit = (event: Event): void => {
    event.preventDefault();
    const inputs = Object.fromEntries(chosen?.inputs?.map((input) => [input.name, textOf(input)]) ?? []);
    void change.attempt(async () => {
      const { id } = await post<Run>("dispatch", { repo }, { workflow: chosen?.path, ref: ref || undefined, inputs });
      navigate(runPath({ repo, id }));
    });
  };

  return (
    <dialog ref={dialog} class="card" aria-labelledby="dispatch-title" onClose={onClose}>
      <form class="fields" onSubmit={submit}>
        <h2 id="dispatch-title">Run workflow</h2>
        <label>
          Branch or tag
          <input list="refs" defaultValue={branch} onChange={(event) => setRef(event.currentTarget.value.trim())} />
        </label>
        <label>
          Workflow
          <select value={chosen?.path} onChange={(event) => setPath(event.currentTarget.value)}>
            {startable.map(({ path, name }) => (
              <option key={path} value={path}>
                {name}
              </option>
            ))}
          </select>
        </label>
        {chosen?.inputs?.map((input) => (
          <Field
            key={keyOf(input)}
            input={input}
            value={textOf(input)}
            onValue={(value) => setValues(new Map(values).set(keyOf(input), value))}
          />
        ))}
        <ErrorBanner
          text={problem ?? (answer && !chosen ? "No workflow there has workflow_dispatch." : change.problem)}
        />
        <div class="actions">
          <button type="button" class="button" onClick={() => dialog.current?.close()}>
            Close
          </button>
          <button type="submit" class="button primary" disabled={!chosen} aria-busy={change.busy}>
            Run
          </button>
        </div>
      </form>
    </dialog>
  );
}

function initialOf({ type, default: given, options }: FormInput): string {
  return given || (type === "boolean" ? "false" : (options[0] ?? ""));
}

interface FieldProps {
  input: FormInput;
  value: string;
  onValue(value: string): void;
}

function Field({ input: { name, description, type, required, options }, value, onValue }: FieldProps): JSX.Element {
  const title = description || name;
  const onInput = (event: JSX.TargetedEvent<HTMLInputElement | HTMLSelectElement>): void =>
    onValue(event.currentTarget.value);
  if (type === "boolean") {
    return (
      <label class="check">
        <input
          type="checkbox"
          checked={value.toLowerCase() === "true"}
          onChange={(event) => onValue(`${event.currentTarget.checked}`)}
        />
        {title}
      </label>
    );
  }
  if (type === "choice") {
    return (
      <label>
        {title}
        <select value={value} onInput={onInput}>
          {options.map((option) => (
            <option key={option} value={option}>
              {option}
            </option>
          ))}
        </select>
      </label>
    );
  }
  return (
    <label>
      <span class={required ? "required" : undefined}>{title}</span>
      <input inputMode={type === "number" ? "decimal" : "text"} required={required} value={value} onInput={onInput} />
    </label>
  );
}
