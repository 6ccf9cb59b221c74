import { defineConfig } from "vitest/config";

function project(name: string, include: string[], exclude: string[] = [], testTimeout = 120_000) {
  return { extends: true as const, test: { name, include, exclude, testTimeout, hookTimeout: testTimeout } };
}

const SERVERS = "test/**/*.servers.test.ts";
const LONG = "test/**/*.long.test.ts";

export default defineConfig({
  // GitHub's parser comes with source maps but without their sources, and each would be a warning.
  logLevel: "error",
  test: {
    maxWorkers: 3,
    globalSetup: ["test/support/fresh-build.ts"],
    setupFiles: ["test/support/setup.ts"],
    // GitHub's parser imports JSON without attributes, which only a bundler accepts.
    server: { deps: { inline: [/@actions\/(workflow-parser|expressions)/] } },
    projects: [
      project("quick", ["test/**/*.test.ts"], [SERVERS, LONG]),
      project("servers", [SERVERS], [], 300_000),
      project("long", [LONG], [], 1_200_000),
    ],
  },
});
