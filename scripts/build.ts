import { execFileSync } from "node:child_process";
import { rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { helperCommands, packageRoot } from "../lib/installation.ts";
import { ACTIONS } from "./action-entries.ts";
import { bundle, bundleDashboard, writeCommands } from "./bundle.ts";
import { unlinkTemporaryClone } from "./git-install.ts";
import { BACKEND_ENTRIES, precompile } from "./precompile.ts";
import { BUILD_STAMP, hashSources } from "./sources.ts";

const root = packageRoot();
const dist = join(root, "dist");

const sources = hashSources();
await rm(BUILD_STAMP, { force: true });
await rm(join(dist, "chunks"), { recursive: true, force: true });
await bundle(
  {
    cli: "cli/main.ts",
    agent: "runner/execute/containers/agent.ts",
    mount: "lib/workspace/service/main.ts",
    share: "lib/store/backends/local/share-process.ts",
    sdk: "lib/sdk/index.ts",
    store: "lib/store/index.ts",
    ...BACKEND_ENTRIES,
    ...Object.fromEntries(Object.values(ACTIONS).flatMap(({ entries }) => Object.entries(entries))),
  },
  dist,
);
await bundleDashboard(join(dist, "dashboard"));
await precompile("helper", "helper/main.ts", dist);
await precompile("cli", "cli/main.ts", dist);
await writeCommands(dist, {
  // A local run needs most of the code. Other commands load only the few modules that they use.
  trunks:
    'process.argv[2] === "actions" && process.argv.includes("--local") ? require("../cli.cjs") : import("../cli.js");',
  ...Object.fromEntries(helperCommands().map((command) => [command, 'require("../helper.cjs");'])),
});
await writeFile(BUILD_STAMP, sources);

if (process.argv.includes("--package")) {
  const tsc = join(root, "node_modules", "typescript", "bin", "tsc");
  execFileSync(process.execPath, [tsc, "--project", "tsconfig.types.json"], { cwd: root, stdio: "inherit" });
  await unlinkTemporaryClone(root);
}
