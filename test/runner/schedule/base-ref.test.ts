import { expect, test } from "vitest";
import { machine } from "../../support/machine.ts";

const TITLED = `
on: push
run-name: "\${{ github.ref_name }} from \${{ github.event.base_ref || 'nothing' }}"
jobs: {a: {runs-on: nowhere, steps: [run: 'true']}}`;

test("base_ref is a branch whose tip the commit was at the time of the push, however late the runner", async () => {
  const home = machine();
  const repo = await home.init("app", `trunks+local://${home.cd("store").cwd}/app`);
  const first = await repo.commit({ ".github/workflows/ci.yml": TITLED });
  await repo.git("tag", "together");
  await repo.git("push", "origin", "main", "together");
  await repo.git("push", "origin", "main:refs/heads/copy");
  await repo.git("tag", "--message", "Annotated", "annotated");
  await repo.git("push", "origin", "annotated", "main:refs/tags/later");
  await repo.commit({});
  await repo.git("push", "origin", "main:refs/tags/early");
  await repo.git("push", "origin", "main");
  await repo.git("push", "origin", `${first}:refs/tags/behind`);
  await repo.trunks("runner", "--once");

  const { data } = await repo.json("actions", "list", "--event", "push");
  expect(data.map(({ title }: { title: string }) => title).sort()).toEqual([
    "annotated from nothing",
    "behind from refs/heads/copy",
    "copy from refs/heads/main",
    "early from nothing",
    "later from refs/heads/main",
    "main from nothing",
    "main from nothing",
    "together from refs/heads/main",
  ]);
});
