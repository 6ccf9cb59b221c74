// `npm start`: the whole of Trunks on a scratch store, with a copy of this checkout or of the repository given.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { text } from "node:stream/consumers";
import { setTimeout } from "node:timers/promises";
import { messageOf } from "../lib/errors.ts";
import { packageRoot, pathWithHelper } from "../lib/installation.ts";
import { withScratch } from "../lib/scratch.ts";

const WORKFLOW = `name: Demo
on: push
jobs:
  look:
    runs-on: self-hosted
    outputs:
      files: \${{ steps.count.outputs.files }}
    steps:
      - uses: trunks/checkout@v1
        with:
          fetch-depth: 0
      - name: Verify the history
        run: |
          git fsck --no-dangling --no-progress
          echo "$(git rev-list --count HEAD) commits, all intact. The latest:"
          git log -3 --format='%h %s'
      - name: Count the files
        id: count
        run: echo "files=$(git ls-files | awk 'END { print NR }')" >> "$GITHUB_OUTPUT"
  report:
    needs: look
    runs-on: self-hosted
    steps:
      - name: Report
        run: echo "Built $GITHUB_SHA, which has \${{ needs.look.outputs.files }} files."
`;

const NEXT_STEPS = `
To do the same with your own repo:

  npm install -g .                 # here, once
  trunks storage add primary --backend local --path ~/trunks      # or: --url s3://your-bucket
  cd your-repo && trunks init      # it says which remote to push to
  git push
  trunks runner                    # runs .trunks/workflows, or else .github/workflows`;

/** A user who has no configuration and lives in a scratch folder, so that nothing of the real one's is touched. */
class DemoUser {
  readonly #env: NodeJS.ProcessEnv;
  cwd: string;

  constructor(home: string) {
    const inherited = Object.entries(process.env).filter(([name]) => !/^(TRUNKS_|GIT_|XDG_)/.test(name));
    this.#env = { ...Object.fromEntries(inherited), HOME: home, PATH: pathWithHelper(), GIT_CONFIG_NOSYSTEM: "1" };
    this.cwd = home;
    writeFileSync(
      join(home, ".gitconfig"),
      "[user]\nname = Trunks demo\nemail = demo@example.com\n[safe]\ndirectory = *\n",
    );
  }

  /** Shows a command, and runs it with its output on ours. */
  async show(...words: string[]): Promise<void> {
    console.log(`\n$ ${words.join(" ")}`);
    await this.#run(words, "inherit");
  }

  /** Runs a command without showing it, and returns its output. */
  ask(...words: string[]): Promise<string> {
    return this.#run(words, "pipe");
  }

  async #run([command = "", ...args]: string[], output: "inherit" | "pipe"): Promise<string> {
    const child = spawn(command, args, { cwd: this.cwd, env: this.#env, stdio: ["ignore", output, output] });
    const [[status], stdout, stderr] = await Promise.all([
      once(child, "close"),
      child.stdout && text(child.stdout),
      child.stderr && text(child.stderr),
    ]);
    if (status !== 0) throw new Error(stderr?.trim() || `${command} ${args[0]} failed.`);
    return stdout?.trim() ?? "";
  }
}

/** Copies the repository, and commits the demo's workflow to the copy in place of any others. */
async function prepareCopy(user: DemoUser, source: string): Promise<void> {
  console.log(`Working on a copy of ${source}, in a scratch folder.`);
  await user.ask("git", "clone", "--quiet", "--no-local", "--single-branch", "--no-tags", "--", source, "demo");
  user.cwd = join(user.cwd, "demo");
  await user.ask("git", "remote", "remove", "origin");
  // A shallow clone has no whole history to push, so its copy starts a new one.
  const isShallow = (await user.ask("git", "rev-parse", "--is-shallow-repository")) === "true";
  await user.ask("git", "checkout", "--quiet", isShallow ? "--orphan" : "-B", "trunks-demo");
  rmSync(join(user.cwd, ".trunks"), { recursive: true, force: true });
  mkdirSync(join(user.cwd, ".trunks", "workflows"), { recursive: true });
  writeFileSync(join(user.cwd, ".trunks", "workflows", "demo.yml"), WORKFLOW);
  await user.ask("git", "add", "--all", "--force", ".trunks");
  await user.ask("git", "commit", "--quiet", "--message", "Add the demo's workflow");
}

async function followRun(user: DemoUser): Promise<void> {
  console.log("\n$ trunks runner --once &");
  let running = true;
  const runner = user.ask("trunks", "runner", "--once").finally(() => {
    running = false;
  });
  const follow = async (): Promise<void> => {
    while (running && JSON.parse(await user.ask("trunks", "actions", "list", "--json")).total_count === 0) {
      await setTimeout(100);
    }
    await user.show("trunks", "actions", "logs", "--follow");
  };
  await Promise.all([runner, follow()]);
}

// Ctrl-C reaches the commands too. We wait for them to fail, so that the scratch folder is still deleted.
process.on("SIGINT", () => {});

try {
  const source = process.argv[2] ? resolve(process.env.INIT_CWD ?? ".", process.argv[2]) : packageRoot();
  await withScratch(async (home) => {
    const user = new DemoUser(home);
    await prepareCopy(user, source);
    await user.show("trunks", "storage", "add", "primary", "--backend", "local", "--path", "../store");
    await user.show("trunks", "init");
    await user.show("git", "push");
    await followRun(user);
    await user.show("trunks", "actions", "watch");
  });
  console.log(NEXT_STEPS);
} catch (error) {
  console.error(`trunks: the demo stopped: ${messageOf(error)}`);
  process.exitCode = 1;
}
