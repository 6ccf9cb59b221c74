import { expect, test } from "vitest";
import { CommitGraph } from "../../../../lib/objects/commit-graph.ts";
import { planShallowUpdate } from "../../../../lib/objects/upload/shallow.ts";
import { storedHistory } from "../stored.ts";

test("deepening ends where a clone of the whole depth would, so a merged branch hides no history", async () => {
  const { repo, stored } = await storedHistory();
  const graph = new CommitGraph(stored.reader());
  for (const tip of (await repo.git("rev-list", "--max-count=20", "main")).split("\n")) {
    for (let depth = 1; depth <= 8; depth++) {
      const { shallow: edge } = await planShallowUpdate(
        graph,
        { wants: [tip], common: [], edge: [] },
        { by: "depth", depth },
      );
      for (const more of [1, 2, 3]) {
        const client = { wants: [tip], common: [tip], edge };
        const relative = await planShallowUpdate(graph, client, { by: "relative depth", depth: more });
        const absolute = await planShallowUpdate(graph, client, { by: "depth", depth: depth + more });
        expect(relative.shallow.sort()).toEqual(absolute.shallow.sort());
        expect(relative.unshallow).toEqual(edge);
      }
    }
  }
});
