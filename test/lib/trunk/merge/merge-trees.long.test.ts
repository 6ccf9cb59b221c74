import { test } from "vitest";
import { hasGit } from "../../../support/git-version.ts";
import { compareRandomFiles } from "./against-git.ts";

const seeds = Array.from({ length: Number(process.env.SEEDS ?? 5) }, (_, at) => at + 2);

test.runIf(hasGit("2.34")).each(seeds)("random files merge as in Git, seed %i", (seed) =>
  compareRandomFiles(seed, 1000),
);
