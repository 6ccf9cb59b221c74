import { existsSync, readFileSync, rmSync } from "node:fs";
import { expect } from "vitest";
import { advertisedRefs } from "../../../lib/objects/repo-view.ts";
import type { ObjectFormat } from "../../../lib/objects/segment.ts";
import { openRemote } from "../../../lib/trunk/open.ts";
import { dice, FIRST_DATE, growHistory, noise } from "../../support/history.ts";
import { machine, type Shell } from "../../support/machine.ts";

const CLIENTS = ["one", "two", "three"];
const BRANCHES = ["main", "main", "side", "topic", "topic/a", "topic-A", "Topic", "naïve#'$x"];
const TAGS = ["t1", "t2", "t1/rc", "v10"];
const COMMITS = 24;

const CLONE_FLAGS = [
  [],
  [],
  ["--single-branch"],
  ["--no-tags"],
  ["--branch=v10", "--single-branch"],
  ["--depth=1"],
  ["--depth=3", "--no-single-branch"],
  [`--shallow-since=${FIRST_DATE + 15 * 3600}`],
  ["--filter=blob:none"],
  ["--filter=blob:limit=1k"],
  ["--filter=tree:0"],
  ["--filter=blob:none", "--depth=2"],
];

const FETCH_FLAGS = [[], [], ["--prune"], ["--tags"], ["--prune", "--prune-tags", "--force"], ["--no-tags"]];

const DEEPEN_FLAGS = [
  "--depth=1",
  "--depth=4",
  "--unshallow",
  "--shallow-exclude=v10",
  `--shallow-since=${FIRST_DATE + 8 * 3600}`,
];

/** A machine whose clients all use one remote. */
interface Side {
  home: Shell;
  url: string;
}

/** Plays the same random Git commands against a bare repository and a trunk, and compares all that a user could see. */
export async function playBoth(seed: number, rounds: number, format: ObjectFormat = "sha1") {
  const { below, pick } = dice(seed);
  const sides = await Promise.all([bareSide(format), trunkSide()]);
  const played: string[] = [];

  /** Runs a command on both sides, where `URL` stands for the remote, and a pair for one word on each side. */
  async function both(folder: string, ...words: (string | [bare: string, trunk: string])[]) {
    const date = `${FIRST_DATE + (COMMITS + 1) * 3600 + Math.floor(played.length / 6)} +0000`;
    played.push(`${folder}: git ${words.join(" ")}`);
    const [bare, trunk] = await Promise.all(
      sides.map(async ({ home, url }, side) => {
        const args = words.map((word) => (typeof word === "string" ? word : word[side]));
        const shell = home.cd(folder).with({ GIT_AUTHOR_DATE: date, GIT_COMMITTER_DATE: date });
        const { status, stdout, stderr } = await shell.try("git", ...args.map((arg) => (arg === "URL" ? url : arg)));
        // The words after a refusal are the server's own, and Git spells a deletion that it refused itself another way.
        const output = stdout.replaceAll(url, "URL").replace(/^!\t(?:\(delete\))?(\S+)\t.*/gm, "!\t$1");
        return {
          seen: { succeeded: status === 0, output: args[0] === "push" ? output.split("\n").sort() : output },
          stderr,
        };
      }),
    );
    const story = `seed ${seed}\n${played.filter((line) => !/for-each-ref/.test(line)).join("\n")}\nGit: ${bare.stderr}\nTrunk: ${trunk.stderr}`;
    expect(trunk.seen, story).toEqual(bare.seen);
    const edges = sides.map(({ home }) => home.path(folder, ".git/shallow"));
    const [bareEdge, trunkEdge] = edges.map((file) => (existsSync(file) ? readFileSync(file, "utf8") : ""));
    expect(trunkEdge, story).toBe(bareEdge);
    return bare.seen.output as string;
  }

  const push = async (client: string, ...args: string[]) => {
    await both(client, "push", "--porcelain", ...args);
    expect(await trunkRefs(sides[1].url), played.join("\n")).toBe(await bareRefs(sides[0]));
  };
  const clone = (client: string, flags: string[]) => {
    for (const { home } of sides) rmSync(home.path(client), { recursive: true, force: true });
    return both(".", "clone", "--quiet", ...flags, "URL", client);
  };
  const commit = async (client: string) => {
    const files = { [`${pick(["", "src/", "new/deep/"])}file-${below(6)}.txt`]: noise(below(30), 900).toString("hex") };
    for (const { home } of sides) home.cd(client).write(files);
    await both(client, "add", "--all");
    await both(client, "commit", "--quiet", "--allow-empty", "--message", `change ${played.length}`);
  };
  const branch = () => `refs/heads/${pick(BRANCHES)}`;
  const update = (ref = branch()) => `${pick(["HEAD", "HEAD", "+HEAD", "+HEAD~1"])}:${ref}`;
  const remoteRef = async (prefix: string) =>
    pick((await bareRefs(sides[0])).split("\n").filter((line) => line.includes(` ${prefix}`)))?.split(" ") ?? [];

  const moves: ((client: string) => Promise<unknown>)[] = [
    (client) => commit(client).then(() => push(client, "origin", `HEAD:${branch()}`)),
    (client) => commit(client).then(() => push(client, "origin", update())),
    (client) =>
      commit(client).then(() =>
        push(client, pick(["--force-with-lease", "--follow-tags"]), "origin", `HEAD:${branch()}`),
      ),
    (client) => push(client, pick(["--atomic", "--no-atomic"]), "origin", update(), update()),
    async (client) => {
      // Git cannot even try to delete a ref that is absent, if it clashes with one that is there.
      const [, ref = "refs/heads/absent"] = await remoteRef(pick(["refs/heads/", "refs/tags/t"]));
      await push(client, pick(["--atomic", "--no-atomic"]), "origin", `:${ref}`, update("refs/heads/extra"));
    },
    async (client) => {
      const tag = pick(TAGS);
      await both(
        client,
        "tag",
        "--force",
        ...pick([[], ["--message=release"]]),
        tag,
        pick(["HEAD", "HEAD", "HEAD~1", "HEAD^{tree}"]),
      );
      await push(client, "origin", pick(["--tags", `refs/tags/${tag}`, `+refs/tags/${tag}`]));
    },
    async (client) => {
      await both(client, "fetch", "origin", "+refs/notes/*:refs/notes/*");
      await both(client, "notes", "append", "--message=note");
      await push(client, "origin", "refs/notes/commits");
    },
    (client) => both(client, "fetch", ...pick(FETCH_FLAGS)),
    (client) => both(client, "fetch", pick(DEEPEN_FLAGS)),
    (client) =>
      both(
        client,
        "pull",
        "--quiet",
        "--no-rebase",
        "--no-edit",
        "--strategy=ours",
        "--no-log",
        "--no-commit",
        "origin",
        branch(),
      ).then(() => commit(client)),
    async (client) => {
      const [id] = await remoteRef("refs/heads/");
      await both(client, "fetch", ...pick([[], [], ["--depth=1"]]), "origin", id);
      await both(client, "checkout", "--quiet", "--force", "--detach", id);
    },
    (client) => clone(client, pick(CLONE_FLAGS)),
    // This is kept from where a trunk does more than Git: its dry run finds a clash of names.
    (client) => commit(client).then(() => push(client, "--dry-run", "origin", update("refs/heads/main"))),
    // Versions of Git count --deepen differently, and older ones can hide history behind a merge.
    async (client) => {
      const depth = 1 + below(4);
      await clone(client, [`--depth=${depth}`]);
      const more = 1 + below(3);
      await both(client, "fetch", [`--depth=${depth + more}`, `--deepen=${more}`]);
    },
    (client) => both(client, "ls-remote", "--symref", ...pick([[], ["--tags"], ["--heads"]]), "origin"),
  ];

  await both("source", "init", "--quiet", "--bare", "--initial-branch=main", `--object-format=${format}`);
  await Promise.all(sides.map(({ home }) => growHistory(home.cd("source"), { commits: COMMITS, seed, files: 8 })));
  await push("source", "--mirror", "URL");
  await clone("one", []);
  for (const client of CLIENTS.slice(1)) await clone(client, pick(CLONE_FLAGS));

  for (let round = 0; round < rounds; round++) {
    const client = pick(CLIENTS);
    await pick(moves)(client);
    await both(client, "for-each-ref");
  }

  await both(".", "clone", "--quiet", "--mirror", "URL", "mirror");
  for (const client of ["mirror", ...CLIENTS]) {
    await both(client, "fsck", "--no-dangling");
    await both(client, "rev-list", "--all", "--objects", "--missing=allow-promisor", "--filter=tree:0");
  }
}

async function bareSide(format: ObjectFormat): Promise<Side> {
  const home = machine();
  const bare = home.cd("remote.git");
  await bare.git("init", "--quiet", "--bare", "--initial-branch=main", `--object-format=${format}`);
  await bare.git("config", "uploadpack.allowFilter", "true");
  return { home, url: `file://${bare.cwd}` };
}

async function trunkSide(): Promise<Side> {
  const home = machine();
  return { home, url: `trunks+local://${home.cd("storage").cwd}/app` };
}

function bareRefs({ home }: Side) {
  return home.cd("remote.git").git("for-each-ref", "--format=%(objectname) %(refname)");
}

async function trunkRefs(url: string) {
  const trunk = await openRemote(url);
  const refs = advertisedRefs(await trunk.refresh());
  await trunk.storage.close();
  return refs.map(([name, { id }]) => `${id} ${name}`).join("\n");
}
