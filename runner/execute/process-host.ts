import { existsSync, realpathSync, symlinkSync } from "node:fs";
import { homedir } from "node:os";
import { delimiter, join } from "node:path";
import { commandFolder, helperCommands, LAUNCHERS, pathWithHelper } from "../../lib/installation.ts";
import { shellWord } from "../../lib/text.ts";
import type { ExecutorSettings } from "./contract.ts";
import type { JobFolder } from "./job-folder.ts";
import { type Command, type StartedProcess, startProcess } from "./process.ts";
import { markingWords, TRACKING_VARIABLE } from "./process-mark.ts";
import { killTree, sendSignal } from "./process-tree.ts";
import { findProgram, userProgramFolders, wrapperScript, writePrograms } from "./programs.ts";

/** Where processes run: on the runner's machine, or in a container. */
export interface ProcessHost {
  /** The base environment of every process on this host. */
  env: Record<string, string>;
  /** The command line that starts the runner's own Node. */
  node: string[];
  /** The command line of each Node given with `--action-node`, by major version. */
  actionNodes: Map<number, string[]>;
  shell: "bash" | "sh";
  toolCache: string;
  /** Translates a runner's path in the job's folder, or in this package, to the path that processes here see. */
  pathOf(hostPath: string): string;
  /** The reverse, with links resolved. Throws if the file is missing, or the job may not make the runner read it. */
  hostFile(path: string): string;
  /** Starts a process that writes to the job's pipe. */
  start(command: Command): StartedProcess;
}

const PROXIES = ["http_proxy", "https_proxy", "HTTP_PROXY", "HTTPS_PROXY"];

/** The runner's variables that steps inherit. None gives access to a storage. `GOROOT` would break other Go versions. */
const ALLOWED = [
  ...["USER", "LOGNAME", "SHELL", "TMPDIR", "TZ", "LANG", "LANGUAGE", "LC_ALL", "LC_CTYPE"],
  ...["SSL_CERT_FILE", "SSL_CERT_DIR", "NODE_EXTRA_CA_CERTS"],
  ...["JAVA_HOME", "DOTNET_ROOT", "ANDROID_HOME", "ANDROID_SDK_ROOT", "DEVELOPER_DIR"],
];

/** Version managers whose commands on PATH would look for their toolchains in the job's empty home. */
const TOOLCHAIN_HOMES = { RUSTUP_HOME: ".rustup", PYENV_ROOT: ".pyenv", VOLTA_HOME: ".volta", ASDF_DATA_DIR: ".asdf" };

function inheritedVariables(names: readonly string[]): Record<string, string> {
  return Object.fromEntries(names.flatMap((name) => (name in process.env ? [[name, process.env[name] ?? ""]] : [])));
}

/** The runner's proxy, if it has one. The job service is exempt, since some clients would send even loopback to it. */
export function proxyVariables(): Record<string, string> {
  const proxies = inheritedVariables(PROXIES);
  if (Object.keys(proxies).length === 0) return {};
  const given = process.env.no_proxy || process.env.NO_PROXY;
  const exempt = given === "*" ? given : [given, "127.0.0.1"].filter(Boolean).join(",");
  return { ...proxies, no_proxy: exempt, NO_PROXY: exempt };
}

export class RunnerHost implements ProcessHost {
  readonly env: Record<string, string>;
  readonly node = [process.execPath];
  readonly actionNodes: Map<number, string[]>;
  readonly shell: "bash" | "sh";
  readonly toolCache: string;
  readonly #pipe: string;
  readonly #launchers: string;
  readonly #marking: string[];
  /** Process groups that outlived their step. */
  readonly #groups: number[] = [];

  constructor(folder: JobFolder, { passEnv, actionNodes }: ExecutorSettings) {
    const homes = Object.entries(TOOLCHAIN_HOMES).map(([name, home]) => [name, join(homedir(), home)] as const);
    const inherited = inheritedVariables([...ALLOWED, ...Object.keys(TOOLCHAIN_HOMES), ...passEnv]);
    const userFolders = userProgramFolders(inherited.HOME ?? folder.home);
    const path = pathWithHelper([...userFolders, process.env.PATH].filter(Boolean).join(delimiter));
    this.#launchers = folder.path("runner", "launchers");
    this.env = {
      ...Object.fromEntries(homes.filter(([, home]) => existsSync(home))),
      HOME: folder.home,
      ...inherited,
      ...proxyVariables(),
      PATH: this.#launchers + delimiter + path,
      [LAUNCHERS.variable]: this.#launchers,
      [TRACKING_VARIABLE]: folder.id,
    };
    this.shell = findProgram("bash", this.env.PATH) ? "bash" : "sh";
    this.toolCache = folder.toolCache("host");
    this.actionNodes = new Map(Object.entries(actionNodes).map(([major, program]) => [Number(major), [program]]));
    this.#pipe = folder.pipe;
    this.#marking = markingWords(folder.id);
  }

  /** Makes `trunks` and the remote helper run on the runner's Node, whichever Node a step puts first on PATH. */
  writeLaunchers(): void {
    const launcher = (name: string): string =>
      wrapperScript([process.execPath, join(commandFolder(), name)].map(shellWord));
    const names = ["trunks", ...helperCommands()];
    writePrograms(this.#launchers, Object.fromEntries(names.map((name) => [name, launcher(name)])));
    symlinkSync(commandFolder(), join(this.#launchers, LAUNCHERS.link));
  }

  pathOf(hostPath: string): string {
    return hostPath;
  }

  hostFile(path: string): string {
    return realpathSync(path);
  }

  start(command: Command): StartedProcess {
    const { pid, exited, stop } = startProcess(command, this.#pipe, this.#marking);
    const noteGroup = (): void => {
      if (pid && sendSignal(-pid, 0)) this.#groups.push(pid);
    };
    return { exited: exited.finally(noteGroup), stop };
  }

  /** Kills the process groups that steps left behind. If a leader's id is in use again, the group is not ours. */
  close(): void {
    for (const leader of this.#groups) if (!sendSignal(leader, 0)) killTree(leader);
  }
}
