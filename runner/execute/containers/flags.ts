import type { Container } from "../../workflow/containers.ts";
import { errorAt } from "../../workflow/template.ts";
import { splitWords } from "../shell.ts";
import { publishFlag } from "./ports.ts";

/** Options of `docker create` that give a container no access to the runner's machine. */
const HARMLESS_SWITCHES = ["--init", "--no-healthcheck", "--read-only"];
const HARMLESS_OPTIONS = `
  --add-host --cap-drop --cpu-shares --cpus --dns --dns-search --entrypoint --expose --group-add --health-cmd
  --health-interval --health-retries --health-start-interval --health-start-period --health-timeout --hostname --memory
  --memory-swap --name --network-alias --pids-limit --shm-size --stop-signal --stop-timeout --tmpfs --ulimit --user
  --workdir -h -m -u -w`
  .trim()
  .split(/\s+/);

const VOLUME_NAME = /^[a-zA-Z0-9][\w.-]*$/;

export interface FlagRules {
  /** Refuse what would reach into the runner's machine, as the container executor must. */
  confined: boolean;
  /** The prefix of volume names. Volumes belong to one job and are removed with it. */
  volumePrefix: string;
}

/** The engine's `create` flags for a workflow's `container` or service, and the volumes to create first. */
export function containerFlags(container: Container, rules: FlagRules): { flags: string[]; volumes: string[] } {
  const options = splitWords(container.options);
  if (rules.confined) checkOptions(container, options);
  const volumes: string[] = [];
  const mounts = container.volumes.map((volume) => {
    const [source = "", target] = volume.split(":");
    if (target === undefined) return volume;
    if (VOLUME_NAME.test(source)) {
      volumes.push(rules.volumePrefix + source);
      return rules.volumePrefix + volume;
    }
    if (rules.confined) throw refusal(container, `The volume ${volume}`, "Use a named volume.");
    return volume;
  });
  const ports = rules.confined ? [] : container.ports.map(publishFlag);
  return { flags: [...options, ...ports, ...mounts.map((mount) => `--volume=${mount}`)], volumes };
}

function checkOptions(container: Container, words: string[]): void {
  for (let at = 0; at < words.length; at++) {
    const [name = "", ...inline] = (words[at] ?? "").split("=");
    if (HARMLESS_SWITCHES.includes(name)) continue;
    const value = inline.length > 0 ? inline.join("=") : words[++at];
    // Without a value, `--env NAME` would copy the runner's own variable.
    const isHarmless = ["-e", "--env"].includes(name) ? value?.includes("=") : HARMLESS_OPTIONS.includes(name);
    if (!isHarmless || value === undefined) throw refusal(container, `The option ${name}`, "Leave it out.");
  }
}

function refusal({ at }: Container, what: string, advice: string): Error {
  const reason = "could reach the runner's machine, so the container executor refuses it.";
  return errorAt(at, `${what} ${reason} ${advice}`, "denied");
}
