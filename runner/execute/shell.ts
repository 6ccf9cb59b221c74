import { TrunksError } from "../../lib/errors.ts";

/** How to run a script. `{0}` in a word stands for its file. */
export interface Shell {
  words: string[];
  extension: string;
  /** The text of the script's file. */
  wrap(script: string): string;
}

const POWERSHELL = { template: `-command ". '{0}'"`, extension: ".ps1" };
const KNOWN = new Map([
  ["bash", { template: "--noprofile --norc -e -o pipefail {0}", extension: ".sh" }],
  ["sh", { template: "-e {0}", extension: ".sh" }],
  ["python", { template: "{0}", extension: ".py" }],
  ["pwsh", POWERSHELL],
  ["powershell", POWERSHELL],
]);

/** The shell of a step that names none. Unlike `shell: bash`, it has no `pipefail`. */
export function defaultShell(program: "bash" | "sh"): string {
  return `${program} -e {0}`;
}

export function parseShell(shell: string): Shell {
  const [program = "", ...given] = splitWords(shell);
  const known = KNOWN.get(program.toLowerCase());
  const rest = given.length === 0 && known ? splitWords(known.template) : given;
  if (!rest.some((word) => word.includes("{0}"))) {
    const advice = `Use ${[...KNOWN.keys()].join(", ")}, or a command with {0} for the script, such as "perl {0}".`;
    throw new TrunksError("invalid", `The shell "${shell}" is not known. ${advice}`);
  }
  return {
    words: [known ? program.toLowerCase() : program, ...rest],
    extension: known?.extension ?? "",
    wrap: known === POWERSHELL ? stopOnError : (script) => script,
  };
}

function stopOnError(script: string): string {
  const exit = "if ((Test-Path -LiteralPath variable:\\LASTEXITCODE)) { exit $LASTEXITCODE }";
  return `$ErrorActionPreference = 'stop'\n${script}\n${exit}`;
}

/** Splits a command line at spaces outside quotes. `\"` is a quotation mark; nothing is expanded. */
export function splitWords(text: string): string[] {
  const words: string[] = [];
  let word: string | undefined;
  let quote: string | undefined;
  for (let at = 0; at < text.length; at++) {
    const character = text.charAt(at);
    if (character === "\\" && text[at + 1] === '"' && quote !== "'") {
      word = (word ?? "") + text.charAt(++at);
    } else if (character === quote) {
      quote = undefined;
    } else if (!quote && (character === '"' || (character === "'" && opensQuote(text, at)))) {
      quote = character;
      word ??= "";
    } else if (!quote && /\s/.test(character)) {
      if (word !== undefined) words.push(word);
      word = undefined;
    } else {
      word = (word ?? "") + character;
    }
  }
  return word === undefined ? words : [...words, word];
}

/** An apostrophe inside a word does not open a quotation. */
function opensQuote(text: string, at: number): boolean {
  return at === 0 || /[\s=]/.test(text.charAt(at - 1));
}
