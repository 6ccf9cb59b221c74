import { spawnSync } from "node:child_process";
import { setTimeout } from "node:timers/promises";
import { hashSources } from "./sources.ts";

// Reading the sources takes milliseconds, and unlike file events it misses nothing when an editor or Git replaces files.
for (let built = ""; ; await setTimeout(500)) {
  const sources = await Promise.resolve()
    .then(hashSources)
    .catch(() => built);
  if (sources === built) continue;
  built = sources;
  const { status } = spawnSync(process.execPath, ["scripts/run.mjs", "scripts/build.ts"], { stdio: "inherit" });
  console.error(status === 0 ? "Built. Waiting for changes." : "The build failed. Waiting for changes.");
}
