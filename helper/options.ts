import { decodeName, encodeName } from "../lib/git/ref-name.ts";

/** What Git has asked for with `option` commands. */
export interface HelperOptions {
  progress: boolean;
  quiet: boolean;
  cloning: boolean;
  checkConnectivity: boolean;
  followTags: boolean;
  refetch: boolean;
  /** A shallow or partial fetch, which is served by protocol v2. */
  selective: boolean;
  dryRun: boolean;
  atomic: boolean;
  pushOptions: string[];
  /** From `--force-with-lease`: the value that each ref must have. */
  leases: Map<string, string | null>;
}

export function defaultOptions(): HelperOptions {
  // This variable exists because `push.pushOption` reaches every remote, and one that takes no options refuses the push.
  const { TRUNKS_PUSH_OPTION: always } = process.env;
  return {
    progress: false,
    quiet: false,
    cloning: false,
    checkConnectivity: false,
    followTags: false,
    refetch: false,
    selective: false,
    dryRun: false,
    atomic: false,
    pushOptions: always ? [always] : [],
    leases: new Map(),
  };
}

type Switch = {
  [Name in keyof HelperOptions]: HelperOptions[Name] extends boolean ? Name : never;
}[keyof HelperOptions];

const SWITCHES = new Map<string, Switch>([
  ["refetch", "refetch"],
  ["progress", "progress"],
  ["cloning", "cloning"],
  ["check-connectivity", "checkConnectivity"],
  ["followtags", "followTags"],
  ["dry-run", "dryRun"],
  ["atomic", "atomic"],
]);
const SELECTIVE = ["depth", "deepen-since", "deepen-not", "filter"];

/** Accepted and ignored: they do not affect the helper, or Git handles them itself. */
const ACCEPTED = ["object-format", "force-if-includes", "deepen-relative", "update-shallow", "from-promisor"];

/** Takes the text after `option `, and returns the answer for Git. */
export function setOption(options: HelperOptions, text: string): "ok" | "unsupported" {
  const [, name = text, quoted = "true"] = /^(\S+) (.*)$/s.exec(text) ?? [];
  const value = unquote(quoted);
  const flag = SWITCHES.get(name);
  if (flag) {
    options[flag] = value === "true";
  } else if (SELECTIVE.includes(name)) {
    // Git sets the depth to 0 before it follows tags.
    options.selective ||= value !== "0";
  } else if (name === "verbosity") {
    options.quiet = value === "0";
  } else if (name === "push-option") {
    options.pushOptions.push(value);
  } else if (name === "cas") {
    const colon = value.lastIndexOf(":");
    const id = value.slice(colon + 1);
    options.leases.set(value.slice(0, colon), /^0*$/.test(id) ? null : id);
  } else if (name === "pushcert") {
    // We never ask for a signature.
    return value === "true" ? "unsupported" : "ok";
  } else if (!ACCEPTED.includes(name)) {
    return "unsupported";
  }
  return "ok";
}

const ESCAPES: Record<string, string> = { a: "\x07", b: "\b", f: "\f", n: "\n", r: "\r", t: "\t", v: "\v" };

/** Git quotes a value as C does if it holds anything unusual. */
function unquote(text: string): string {
  if (!/^".*"$/s.test(text)) return text;
  const bytes = encodeName(text.slice(1, -1))
    .toString("latin1")
    .replace(/\\([0-7]{3}|.)/gs, (_, code: string) =>
      code.length === 3 ? String.fromCharCode(Number.parseInt(code, 8)) : (ESCAPES[code] ?? code),
    );
  return decodeName(Buffer.from(bytes, "latin1"));
}
