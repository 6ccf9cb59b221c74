import { join } from "node:path";
import { cacheFolder } from "../../lib/config/folders.ts";
import type { ExecutorSettings } from "./contract.ts";

export const DEFAULT_LOG_MEBIBYTES = 64;

export function defaultSettings(): ExecutorSettings {
  return {
    workFolder: join(cacheFolder(), "runner"),
    executor: "host",
    // It must be Ubuntu itself: `setup-python` has builds for no other Linux.
    images: { "ubuntu-*": "docker.io/library/buildpack-deps:noble" },
    engine: process.env.TRUNKS_CONTAINER_ENGINE || undefined,
    actionSource: process.env.TRUNKS_ACTION_SOURCE || "https://github.com",
    passEnv: [],
    actionNodes: {},
    logLimit: DEFAULT_LOG_MEBIBYTES * 1024 * 1024,
  };
}
