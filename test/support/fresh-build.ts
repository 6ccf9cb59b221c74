// Most tests run the commands in `dist`. However Vitest was started, this builds them first if the sources have changed.
import { execFileSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import type { TestProject } from "vitest/node";
import { BUILD_STAMP, hashSources } from "../../scripts/sources.ts";

function buildIfStale() {
  if (existsSync(BUILD_STAMP) && readFileSync(BUILD_STAMP, "utf8") === hashSources()) return;
  execFileSync(process.execPath, ["scripts/run.mjs", "scripts/build.ts"], { stdio: "inherit" });
}

export default function setup(project: TestProject) {
  buildIfStale();
  project.onTestsRerun(buildIfStale);
}
