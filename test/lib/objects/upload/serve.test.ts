import { PassThrough } from "node:stream";
import fc from "fast-check";
import { expect, test } from "vitest";
import { FLUSH, formatLines, readPackets } from "../../../../lib/objects/upload/pkt-line.ts";
import { serveUpload } from "../../../../lib/objects/upload/serve.ts";
import { collect, streamOf } from "../../../../lib/store/body.ts";
import { ABSENT } from "../../../../lib/trunk/state.ts";
import { hasGit } from "../../../support/git-version.ts";
import { dice, FIRST_DATE } from "../../../support/history.ts";
import { flipped, gitBytes, storedHistory } from "../stored.ts";

const request = (command: string, args: string[]) =>
  Buffer.concat([formatLines([`command=${command}`]), Buffer.from("0001"), formatLines(args), FLUSH]);

/** The same history behind our server and behind Git's. */
async function servers() {
  const { repo, stored } = await storedHistory();
  const lines = (args: string[], input?: string | Buffer) =>
    gitBytes(repo, args, input).toString().split("\n").filter(Boolean);
  const listed = lines(["for-each-ref", "--format=%(refname) %(objectname) %(*objectname)"]).map((line) =>
    line.split(" "),
  );
  const refs = new Map(listed.map(([name, id, peeled]) => [name, peeled ? { id, peeled } : { id }]));
  const state = { ...ABSENT, status: "live", defaultBranch: "refs/heads/main", refs };

  async function read(response: Buffer) {
    const said: string[] = [];
    const pack: Buffer[] = [];
    for await (const packet of readPackets(streamOf(response))) {
      if (typeof packet === "string") continue;
      if (packet[0] === 1) pack.push(packet.subarray(1));
      else if (packet[0] !== 2) said.push(packet.toString().trim());
    }
    if (pack.length === 0 || said.some((line) => line.startsWith("\x03"))) return { said, objects: [] };
    const [name] = lines(["index-pack", "--stdin", repo.path("sent.pack")], Buffer.concat(pack));
    expect(name).toMatch(/^pack/);
    const objects = lines(["verify-pack", "-v", "sent.idx"]).flatMap((line) => /^[0-9a-f]{40}/.exec(line) ?? []);
    await repo.run("rm", "-f", "sent.pack", "sent.idx", "sent.rev");
    return { said, objects: objects.sort() };
  }

  async function ours(input: Buffer) {
    const output = new PassThrough();
    const reader = stored.reader();
    const serving = serveUpload({ state, reader: () => reader }, streamOf(input), output).finally(() => output.end());
    const [response] = await Promise.all([collect(output), serving]);
    return read(response.subarray(response.indexOf("\n0000") + 5));
  }
  const server = repo.with({ GIT_PROTOCOL: "version=2" });
  const gits = (input: Buffer) =>
    read(gitBytes(server, ["-c", "uploadpack.allowFilter=true", "upload-pack", "--stateless-rpc", "."], input));
  return { stored, state, lines, ours, gits };
}

test("lists refs as Git does", async () => {
  const { state, ours, gits } = await servers();
  for (const args of [
    [],
    ["symrefs", "peel", "unborn"],
    ["peel", "ref-prefix refs/tags/v1", "ref-prefix refs/heads/s"],
  ]) {
    expect(await ours(request("ls-refs", args))).toEqual(await gits(request("ls-refs", args)));
  }
  state.defaultBranch = "refs/heads/next";
  state.refs.set("refs/trunks/hidden", state.refs.get("refs/heads/main"));
  const { said } = await ours(request("ls-refs", ["symrefs", "unborn", "ref-prefix HEAD", "ref-prefix refs/trunks"]));
  expect(said).toEqual(["unborn HEAD symref-target:refs/heads/next"]);
});

const FILTERS = [
  "blob:none",
  "blob:limit=1200",
  "tree:0",
  "tree:1",
  "tree:2",
  "tree:3",
  "object:type=blob",
  "object:type=tree",
  "object:type=commit",
  "combine:tree%3A3+blob%3Alimit%3D1k",
];

test("a first fetch gets the same shallow edge and the same objects as from Git", async () => {
  const { state, lines, ours, gits } = await servers();
  const { pick, below } = dice(1);
  const tips = [...state.refs.values()].map(({ id }) => id);
  const [main, older, ...trees] = lines(["rev-parse", "main", "main~3", "main^{tree}", "main:src"]);
  const filters = FILTERS.filter((filter) => hasGit("2.32") || !filter.startsWith("object:"));
  for (const filter of [...filters, ...filters, undefined, undefined, undefined, undefined]) {
    const cut = pick([
      [],
      [`deepen ${1 + below(9)}`],
      [`deepen-since ${FIRST_DATE + below(55) * 3600}`],
      ["deepen-not v20"],
    ]);
    const wants = (below(4) > 0 ? [main, older, pick(tips)] : [pick(trees)]).map((id) => `want ${id}`);
    const args = [
      ...wants,
      ...(wants.length > 1 ? cut : []),
      ...(filter ? [`filter ${filter}`] : []),
      pick(["include-tag", "no-progress"]),
      "done",
    ];
    const [actual, expected] = [await ours(request("fetch", args)), await gits(request("fetch", args))];
    expect(actual.said.sort(), args.join()).toEqual(expected.said.sort());
    expect(actual.objects, args.join()).toEqual(expected.objects);
  }
});

test("a shallow client gets the same new edge as from Git, all that it lacks, and none of its commits", async () => {
  const { lines, ours, gits } = await servers();
  const { pick, below } = dice(2);
  const commits = lines(["rev-list", "main"]);
  const changes = [
    [],
    ["deepen 2"],
    ["deepen 12"],
    ["deepen 3", "deepen-relative"],
    ["deepen 2147483647"],
    ["deepen-not v10"],
  ];
  for (const change of [...changes, ...changes]) {
    const isRelative = change.includes("deepen-relative");
    const [tip, depth] = [pick(commits.slice(0, isRelative ? 1 : 12)), 1 + below(4)];
    const before = await gits(request("fetch", [`want ${tip}`, `deepen ${depth}`, "done"]));
    const edge = before.said.filter((line) => line.startsWith("shallow "));
    const asking = (how: string[]) => [`want ${commits[0]}`, ...edge, ...how, `have ${tip}`, "done"];
    const args = asking(change);
    // Versions of Git count a relative depth differently, so Git is asked for the whole depth.
    const forGit = isRelative ? asking([`deepen ${depth + 3}`]) : args;
    const [actual, expected] = [await ours(request("fetch", args)), await gits(request("fetch", forGit))];
    expect(actual.said.sort(), args.join()).toEqual(expected.said.sort());
    const isNew = (id: string) => !before.objects.includes(id);
    expect(actual.objects.filter(isNew), args.join()).toEqual(expected.objects.filter(isNew));
    expect(actual.objects.filter((id) => commits.includes(id) && !isNew(id))).toEqual([]);
  }
});

test("acknowledges what it holds, and tells Git of every fault", async () => {
  const { stored, lines, ours } = await servers();
  const [main, older] = lines(["rev-parse", "main", "main~2"]);
  const unknown = "ab".repeat(20);
  const answer = async (...args: string[]) => (await ours(request("fetch", [`want ${main}`, ...args]))).said;
  expect(await answer(`have ${unknown}`)).toEqual(["acknowledgments", "NAK"]);
  expect(await answer(`have ${unknown}`, `have ${older}`)).toEqual(["acknowledgments", `ACK ${older}`]);
  for (const [args, words] of [
    [[`want ${unknown}`], "there is no object"],
    [["want main"], "is no sha1 id"],
    [["deepen -1"], "takes a whole number"],
    [["deepen 1", "deepen-since 5"], "cannot be used with"],
    [["deepen-not nothing"], "is not a branch or tag"],
    [["deepen-since 9999999999"], "no commits selected"],
    [["filter sparse:oid=main"], "is not supported"],
    [["want-ref HEAD"], "takes no"],
  ]) {
    expect(await answer(...args, "done")).toEqual([expect.stringMatching(`^ERR trunks: .*${words}`)]);
  }

  const [segment] = stored.segments;
  await stored.replace(segment, flipped(await stored.bytesOf(segment), segment.pack.bytes - 30));
  const everything = lines(["for-each-ref", "--format=want %(objectname)"]);
  expect((await answer(...everything, "done")).at(-1)).toContain(`trunks: segment ${segment.id}`);

  const good = request("fetch", [`want ${main}`, "deepen 1", "filter combine:tree:0+blob:none", `have ${older}`]);
  const spoiled = fc.tuple(fc.nat(good.length), fc.integer({ min: 1, max: 255 }));
  const property = fc.asyncProperty(spoiled, async ([at, mask]) => {
    await ours(flipped(good, at, mask)).catch((error) => expect(error).toMatchObject({ code: "invalid" }));
  });
  await fc.assert(property, { numRuns: 200 });
});
