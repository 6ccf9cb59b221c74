import { expect, test } from "vitest";
import { memoryStore } from "../../../lib/store/memory.ts";
import { openRepo } from "../../../lib/trunk/open.ts";
import { push } from "../../../lib/trunk/push.ts";
import { joinWithoutGit, type Merger } from "../../../lib/trunk/upkeep/merge.ts";
import { MERGE_EVERY } from "../../../lib/trunk/upkeep/merge-plan.ts";
import { History } from "../../simulation/history.ts";

test("pushes that one process makes at once start no merge that is thrown away", async () => {
  const [history, trunk] = [new History(), openRepo(memoryStore(), "app")];
  let started = 0;
  const merger: Merger = (...args) => {
    started++;
    return joinWithoutGit(...args);
  };
  const pushBranch = (name: string) =>
    push(trunk, {
      updates: [{ ref: `refs/heads/${name}`, old: null, new: history.commit(undefined, "") }],
      pusher: { name: "T", email: "" },
      objectFormat: "sha1",
      uploadObjects: history.supply(trunk),
      merger,
    });
  await trunk.refresh();
  await pushBranch("main");
  await Promise.all(Array.from({ length: 100 }, (_, index) => pushBranch(`w${index}`)));

  let landed = 0;
  for await (const { transactions } of trunk.journal.entries(0)) {
    landed += transactions.filter(({ type }) => type === "merge").length;
  }
  expect(landed).toBeGreaterThan(0);
  expect(started).toBe(landed);
  expect(trunk.state.refs.size).toBe(101);
  expect(trunk.state.segments.length).toBeLessThan(MERGE_EVERY);
});
