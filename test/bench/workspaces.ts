import { randomBytes } from "node:crypto";
import { join } from "node:path";
import { git as streamingGit } from "../../lib/git/git.ts";
import { packageRoot } from "../../lib/installation.ts";
import { missingFuse } from "../../lib/workspace/virtual/mount-point.ts";
import { type Bucket, clone, git, type Place, withBucket } from "./bucket.ts";
import { type Benchmark, run, seconds, size } from "./measure.ts";

const URL = "trunks://primary/app";
const COLUMNS = ["work", "time", "requests", "moved"];
const LARGE_BYTES = 50e6;

/** Runs a command, and counts all that it moves to and from the storage. */
async function measure({ proxy }: Bucket, name: string, place: Place, command: string, ...args: string[]) {
  proxy.reset();
  const { milliseconds, stdout } = await run(command, args, place);
  const [requests, bytes] = [proxy.requests.length, proxy.bytesUp + proxy.bytesDown];
  return { stdout, requests, bytes, row: [name, seconds(milliseconds), `${requests}`, size(bytes)] };
}

/** One file through `Trunk`, in a new process with an empty cache: the shallowest file and the deepest. */
export const coldRead: Benchmark = ({ repository, folder }) =>
  withBucket(folder, async (bucket) => {
    const storage = bucket.storage();
    const source = await clone(bucket.user(storage), repository);
    await bucket.undelayed(() => git(source, "push", URL, "HEAD:refs/heads/main"));
    const listing = (await git(source, "ls-tree", "-r", "-z", "--long", "HEAD")).stdout.split("\0");
    const files = listing
      .flatMap((line) => /^100\d+ blob \w+ +(?<bytes>\d+)\t(?<path>.*)/s.exec(line)?.groups ?? [])
      .sort((a, b) => a.path.split("/").length - b.path.split("/").length);
    const script = `
      import { Trunk } from ${JSON.stringify(join(packageRoot(), "dist", "sdk.js"))};
      const trunk = await Trunk.open({ name: "app" });
      console.log((await trunk.read(process.argv[1])).length);
      await trunk.close();`;

    const reads = [];
    for (const { path, bytes } of [files[0], files[files.length - 1]]) {
      const args = ["--input-type=module", "--eval", script, "--", path];
      const read = await measure(bucket, `read ${path}`, bucket.user(storage), process.execPath, ...args);
      if (read.stdout !== bytes) throw new Error(`${path} has ${bytes} bytes, but ${read.stdout} were read`);
      reads.push(read);
    }
    const whole = await measure(bucket, "git clone", bucket.user(storage), "git", "clone", URL);
    const requests = Math.max(...reads.map((read) => read.requests));
    const share = Math.max(...reads.map((read) => read.bytes)) / whole.bytes;
    return {
      title: "One file through the SDK, cold",
      table: [COLUMNS, ...reads.map(({ row }) => row), whole.row],
      targets: [
        { what: "requests", target: "≤ 25", measured: `${requests}`, met: requests <= 25 },
        { what: "share of a clone's bytes", target: "≤ 25 %", measured: percent(share), met: share <= 0.25 },
      ],
    };
  });

/** 100,000 files and 5 GB that do not compress. A fifth of the bytes are in files of 50 MB. */
export const virtualMount: Benchmark = async ({ folder, scale }) => {
  const missing = missingFuse();
  if (missing) throw new Error(`This needs FUSE, and ${missing.cause}. ${missing.fix}`);
  const [count, total] = [Math.round(100_000 * scale), 5e9 * scale];
  const large = Math.floor(total / 5 / LARGE_BYTES);
  const small = count - large;
  const smallBytes = Math.round((total - large * LARGE_BYTES) / small);
  const pathOf = (n: number) => `area-${Math.floor(n / 1000)}/module-${Math.floor(n / 100) % 10}/file-${n % 100}`;

  async function* history() {
    yield "commit refs/heads/main\ncommitter Bench <bench@example.com> 1700000000 +0000\ndata 9\ngenerated\n";
    for (let n = 0; n < count; n++) {
      const [path, bytes] = n < small ? [pathOf(n), smallBytes] : [`assets/${n}.bin`, LARGE_BYTES];
      yield Buffer.concat([Buffer.from(`M 100644 inline ${path}\ndata ${bytes}\n`), randomBytes(bytes)]);
    }
  }

  return withBucket(folder, async (bucket) => {
    const storage = bucket.storage();
    const source = bucket.user(storage);
    await git(source, "init", "--bare", "--initial-branch=main");
    // Random bytes neither compress nor have deltas, so looking for either only costs time.
    for (const key of ["core.compression", "pack.window"]) await git(source, "config", key, "0");
    await streamingGit(["fast-import", "--quiet", "--depth=0"], { ...source, input: history() });
    await bucket.undelayed(() => git(source, "push", URL, "main"));

    const home = bucket.user(storage);
    const shell = (name: string, script: string) => measure(bucket, name, home, "sh", "-ec", script);
    const ten = Array.from({ length: 10 }, (_, n) => pathOf(Math.floor(((n + 0.5) * small) / 10) + n));
    const mounted = await shell("mount", "trunks mount --repo app --path app --mode virtual");
    try {
      const read = await shell("cat ten small files", `cd app; cat ${ten.join(" ")} | wc -c`);
      if (Number(read.stdout) !== 10 * smallBytes) throw new Error(`${read.stdout} bytes were read`);
      const others = [
        await shell("ls -l a folder of 100", "ls -l app/area-0/module-0"),
        await shell("grep -r a folder of 100", "! grep -r 'not in any file' app/area-0/module-1"),
        await shell("write, checkpoint, push", "cd app; echo one > note; trunks checkpoint; trunks push"),
      ];
      const share = (mounted.bytes + read.bytes) / total;
      return {
        title: `A virtual mount of ${count} files and ${size(total)}`,
        table: [COLUMNS, ...[mounted, read, ...others].map(({ row }) => row)],
        targets: [{ what: "mount and ten files", target: "< 1 %", measured: percent(share), met: share < 0.01 }],
      };
    } finally {
      await run("trunks", ["unmount", "--path", "app", "--discard"], home);
    }
  });
};

function percent(share: number) {
  return `${(100 * share).toFixed(2)} %`;
}
