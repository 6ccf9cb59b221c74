import { expect, test } from "vitest";
import { localTrunk } from "../support/trunk.ts";

test("a repo whose name begins with a dot is listed and deleted apart from the storage's own keys", async () => {
  const { repo, home, root } = await localTrunk();
  const id = await repo.commit({ "a.txt": "1" });
  for (const name of [".github", "team/.github"]) {
    await repo.git("push", `trunks://primary/${name}`, "main");
    expect(await home.git("ls-remote", `trunks+local://${root}/trunks/${name}.trunk`, "main")).toContain(id);
  }
  const names = async () => (await home.json("repo", "list")).data.map(({ name }) => name);
  expect(await names()).toEqual([".github", "team/.github"]);
  await home.trunks("repo", "delete", "--name", ".github", "--yes");
  expect(await names()).toEqual(["team/.github"]);
  expect((await repo.try("git", "push", "trunks://primary/.runners/app", "main")).stderr).toContain(
    "only the last part",
  );
});

test.runIf(process.platform === "linux")("Git works in a folder whose name is not UTF-8", async () => {
  const { repo, home, url } = await localTrunk();
  await repo.commit({ "a.txt": "1" });
  await repo.git("push", "origin", "main");
  const script = `
    top=$(printf 'gr\\374n/ma\\337')
    git clone -q ${url} "$top/full" && git clone -q --depth 1 ${url} "$top/shallow"
    cd "$top/shallow" && git commit -q --allow-empty -m second && git push -q
    cd ../full && git worktree add -q -b side "../$(printf '\\351')" && cd "../$(printf '\\351')"
    git pull -q origin main && git push -q origin side && git fsck
    find ../full/.git -name '*.keep' -o -name 'tmp_*'
    git log -1 --format=%s origin/side`;
  expect(await home.run("sh", "-ec", script.replaceAll(" && ", "\n"))).toBe("second");
  expect((await home.try("sh", "-c", "cd gr*/ma*/full && trunks status")).stderr).toContain("path is not UTF-8");
});

test("relative submodules of an address that ends in .trunk are fetched from, and pushed to, the repos beside it", async () => {
  const { repo, home, root } = await localTrunk();
  await home.git("config", "--global", "protocol.allow", "always");
  await repo.commit({ "a.txt": "1" });
  await repo.git("remote", "set-url", "origin", "trunks://primary/team/app");
  for (const name of ["team/Near", "far"]) await repo.git("push", `trunks://primary/${name}`, "main");
  await repo.git("submodule", "add", "../Near.git", "near");
  await repo.git("submodule", "add", "../../far", "far");
  await repo.commit({});
  await repo.git("push", "origin", "main");

  const clone = await home.clone(`trunks+local://${root}/trunks/team/app.trunk`, "clone", "--recurse-submodules");
  expect(await clone.run("cat", "near/a.txt", "far/a.txt")).toBe("11");
  const id = await clone.cd("near").commit({ "b.txt": "2" });
  await clone.cd("near").git("push", "origin", "HEAD:main");
  expect(await home.git("ls-remote", "trunks://primary/team/near", "main")).toContain(id);

  // Once a storage is there, the address means what it says.
  await home.trunks("repo", "create", "--name", "other", "--storage", `local://${root}/trunks`);
  expect((await home.try("git", "ls-remote", `trunks+local://${root}/trunks/far`)).stderr).toContain('no repo "far"');
});
