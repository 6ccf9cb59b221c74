import { expect, test } from "vitest";
import { memoryStore } from "../../../lib/store/memory.ts";
import { openRepo } from "../../../lib/trunk/open.ts";
import { pushFiles } from "../../runner/schedule/commit.ts";

test("a repo opens on a bare store, with no profile", async () => {
  const store = memoryStore();
  const commit = await pushFiles(openRepo(store, "Team/App"), { README: "hello" });

  const repo = openRepo(store, "team/app");
  expect((await repo.require()).refs.get("refs/heads/main")).toEqual({ id: commit });
  expect(await repo.reader().has([commit])).toEqual(new Set([commit]));
  expect((await store.list("trunks/team/", { folders: true })).folders).toEqual(["trunks/team/app.trunk/"]);
  await expect(openRepo(memoryStore(), "team/app").require()).rejects.toMatchObject({ code: "not_found" });
});
