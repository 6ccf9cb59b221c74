import { existsSync, readdirSync, readFileSync, realpathSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { git } from "../../../lib/git/git.ts";
import { commandFolder, packageRoot } from "../../../lib/installation.ts";
import type { JobFolder } from "../job-folder.ts";
import { runTool } from "../process.ts";
import { wrapperScript, writePrograms } from "../programs.ts";

// The host tools are what a container mounts from the runner's machine, read-only: Node, Git and this package. The
// programs come with their own libraries and loader, so they run in any image, whatever its C library.

export const MOUNTED_PACKAGE = "/__trunks/package";
/** Goes last on PATH, so the image's own `node` and `git` win. */
export const MOUNTED_PROGRAMS = "/__trunks/bin";
const MOUNTED_LIBRARIES = "/__trunks/lib";

const PACKAGE_PARTS = ["package.json", "dist", "action.yml", "actions"];
const GIT_SCRIPTS = ["git-submodule", "git-sh-setup", "git-sh-i18n"];
/** Before version 2.34, glibc loads these when it first looks a name up, so `ldd` does not list them. */
const NAME_SERVICES = ["libnss_files.so.2", "libnss_dns.so.2", "libresolv.so.2"];

/** A stand-in for `sudo` that grants no rights. It runs a command written for GitHub's machines as the image's user. */
const SUDO = `#!/bin/sh
while :; do
  case $1 in
    -E | -H | -n | --preserve-env | --preserve-env=* | --set-home | --non-interactive) shift ;;
    --) shift; break ;;
    -*) echo "sudo: the image has no sudo, and the runner's stand-in does not know $1." >&2; exit 1 ;;
    *) break ;;
  esac
done
exec env "$@"
`;

/** A program on the runner's machine: its command line in a container, and the files to mount for it. */
export interface MountedProgram {
  words: string[];
  /** From each path in the container to the file on the host. */
  files: Record<string, string>;
}

interface MountedNode extends MountedProgram {
  programs: Record<string, string>;
}

export interface HostToolMounts {
  /** Flags for the engine. */
  mounts: string[];
  node: string[];
  actionNodes: Map<number, string[]>;
}

export function mountFlags(files: Record<string, string>, mode: "ro" | "rw"): string[] {
  return Object.entries(files).flatMap(([inside, host]) => ["--volume", `${host}:${inside}:${mode}`]);
}

export async function mountProgram(program: string, name: string = basename(program)): Promise<MountedProgram> {
  // A program that is linked statically makes ldd fail, and needs nothing.
  const listing = await runTool("ldd", [program]).catch(() => "");
  const paths = [...listing.matchAll(/(?:^|\s)(\/.+) \(0x/gm)].map(([, path = ""]) => path.replace(/^.* => /, ""));
  const loader = paths.find((path) => /^ld[-\d.]/.test(basename(path)));
  const beside = paths.flatMap((path) => NAME_SERVICES.map((service) => join(dirname(path), service)));
  // Programs from different sources may need different libraries of one name.
  const folder = `${MOUNTED_LIBRARIES}/${name}`;
  const libraries = [...paths, ...beside.filter(existsSync)];
  const files = libraries.map((path) => [`${folder}/${basename(path)}`, realpathSync(path)]);
  return {
    words: [...(loader ? [`${folder}/${basename(loader)}`, "--library-path", folder] : []), `${folder}/${name}`],
    files: { ...Object.fromEntries(files), [`${folder}/${name}`]: program },
  };
}

/** Prepares one of the runner's Nodes for mounting, with the wrappers that offer it as the command `name`. */
async function mountNode(program: string, name: string): Promise<MountedNode> {
  const { words: bare, files } = await mountProgram(program, name);
  const words = [...bare, "--require", `${MOUNTED_PROGRAMS}/${name}-path.cjs`];
  // When it is started through a loader, Node takes the loader's path for its own.
  const setPath = `process.execPath = process.argv[0] = "${MOUNTED_PROGRAMS}/${name}";\n`;
  return { words, files, programs: { [`${name}-path.cjs`]: setPath, [name]: wrapperScript(words) } };
}

/** Writes the job's wrappers, and returns all that its containers must mount. */
export async function prepareHostTools(
  folder: JobFolder,
  actionNodes: Record<number, string>,
): Promise<HostToolMounts> {
  const gitCore = await git(["--exec-path"]);
  const gitPrograms = ["git", "git-remote-http"].map((name) => join(gitCore, name)).filter(existsSync);
  const mountGiven = async ([major, program]: [string, string]): Promise<MountedNode & { major: number }> => ({
    major: Number(major),
    ...(await mountNode(program, `node${major}`)),
  });
  const [node, given, [ownGit, http]] = await Promise.all([
    mountNode(process.execPath, "node"),
    Promise.all(Object.entries(actionNodes).map(mountGiven)),
    Promise.all(gitPrograms.map((program) => mountProgram(program))),
  ]);
  const nodes = [node, ...given];
  const gitWrapper = (words: string[]): string =>
    wrapperScript(words).replace("exec", `GIT_EXEC_PATH=${MOUNTED_PROGRAMS} GIT_TEMPLATE_DIR= exec`);

  const scripts = GIT_SCRIPTS.filter((name) => existsSync(join(gitCore, name)));
  const programs = writePrograms(folder.path("runner", "programs"), {
    ...Object.fromEntries(nodes.flatMap((one) => Object.entries(one.programs))),
    ...(ownGit && { git: gitWrapper(ownGit.words), "git-upload-pack": gitWrapper([...ownGit.words, "upload-pack"]) }),
    ...(http && { "git-remote-http": wrapperScript(http.words), "git-remote-https": wrapperScript(http.words) }),
    ...Object.fromEntries(scripts.map((name) => [name, readFileSync(join(gitCore, name), "utf8")])),
  });
  // Our commands must not run on the image's Node, which may be too old.
  const onOurNode = (name: string): string =>
    readFileSync(join(commandFolder(), name), "utf8").replace(/^#!.*/, `#!${MOUNTED_PROGRAMS}/node`);
  const commandScripts = Object.fromEntries(readdirSync(commandFolder()).map((name) => [name, onOurNode(name)]));
  const commands = writePrograms(folder.path("runner", "commands"), commandScripts);

  const parts = PACKAGE_PARTS.filter((part) => existsSync(join(packageRoot(), part)));
  const files = {
    ...Object.fromEntries(parts.map((part) => [`${MOUNTED_PACKAGE}/${part}`, join(packageRoot(), part)])),
    [`${MOUNTED_PACKAGE}/dist/bin`]: commands,
    [MOUNTED_PROGRAMS]: programs,
    ...Object.fromEntries(nodes.flatMap((one) => Object.entries(one.files))),
    ...ownGit?.files,
    ...http?.files,
  };
  return {
    mounts: mountFlags(files, "ro"),
    node: node.words,
    actionNodes: new Map(given.map(({ major, words }) => [major, words])),
  };
}

/** For a container that stands in for a machine. Images seldom have `sudo`, since their user is root. */
export function writeSudoShim(folder: JobFolder): void {
  writePrograms(folder.path("runner", "programs"), { sudo: SUDO });
}
