import { expect, test } from "vitest";
import { simulate } from "./simulate.ts";

test("every invariant holds in 300 schedules, which reach every kind of fault and change", async () => {
  const { counts, failure } = await simulate({ first: 1, count: 300 });
  expect(failure).toBeUndefined();
  expect(counts.schedules).toBe(300);
  expect(Object.keys(counts)).toEqual(
    expect.arrayContaining([
      "clients killed",
      "requests: landed late",
      "requests: reply lost",
      "pushes: acknowledged",
      "pushes: refused",
      "collections started again",
      "transactions: merge",
      "transactions: add-mirror",
      "promotions with the primary",
      "promotions without the primary",
      "restores noticed",
      "restores noticed after the journal grew past",
      "restores undone by pushing",
      "pushes stopped by a restore",
      "pushes stopped by a lost entry",
      "repairs that rebuilt the state",
      "CI transactions: finish",
      "CI transactions: lose",
    ]),
  );
});
