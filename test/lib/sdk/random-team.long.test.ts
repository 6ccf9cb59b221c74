import { test } from "vitest";
import { playTeam } from "./random-team.ts";

const first = Number(process.env.FIRST_SEED ?? 1);
const seeds = Array.from({ length: Number(process.env.SEEDS ?? 2) }, (_, index) => first + index);

test.each(seeds)("folders that work at random lose nothing and bring nothing back, seed %i", (seed) =>
  playTeam(seed, Number(process.env.STEPS ?? 40)),
);
