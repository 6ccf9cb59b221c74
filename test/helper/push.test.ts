import { randomBytes } from "node:crypto";
import { expect, test } from "vitest";
import { localTrunk, traced } from "../support/trunk.ts";

test("branches, tags and deletions land, each with its trigger", async () => {
  const { repo, home, url, stored } = await localTrunk();
  const first = await repo.commit({ "a.txt": "1" });
  await repo.git("tag", "--annotate", "--message", "one", "v1");
  await repo.git("push", "origin", "main", "v1", "main:topic", "main:refs/notes/x", "-o", "ci.skip", "-o", 'é "q"\t\\');
  await repo.git("push", "origin", ":topic");

  const tag = await repo.git("rev-parse", "v1");
  expect(await home.git("ls-remote", "--symref", url)).toBe(
    [
      "ref: refs/heads/main\tHEAD",
      `${first}\tHEAD`,
      `${first}\trefs/heads/main`,
      `${first}\trefs/notes/x`,
      `${tag}\trefs/tags/v1`,
      `${first}\trefs/tags/v1^{}`,
    ].join("\n"),
  );
  const options = ["ci.skip", 'é "q"\t\\'];
  const pusher = { name: "Test", email: "test@example.com" };
  expect(stored.triggers()).toMatchObject([
    { name: "refs/triggers/1.0", ref: "refs/heads/main", before: null, after: first, options, pusher },
    { name: "refs/triggers/1.1", ref: "refs/tags/v1", after: tag, commit: first },
    { name: "refs/triggers/1.2", ref: "refs/heads/topic", after: first },
    { name: "refs/triggers/2.0", ref: "refs/heads/topic", before: first, after: null, options: [] },
  ]);
});

test("refusals come in Git's own words, and force, leases, --atomic and --dry-run mean what they do in Git", async () => {
  const { repo, user, url, stored } = await localTrunk();
  const base = await repo.commit({ "a.txt": "1" });
  expect((await repo.try("git", "push", "--dry-run", "origin", "main")).stderr).toContain("[new branch]");
  expect(() => stored.entries()).toThrow("ENOENT");
  await repo.git("push", "origin", "main");
  const other = await user().clone(url, "other");
  const theirs = await other.commit({ "b.txt": "2" });
  await other.git("push");
  const mine = await repo.commit({ "c.txt": "3" });
  const refused = async (...args) => {
    const { status, stderr } = await repo.try("git", "push", "origin", ...args);
    expect(status).toBe(1);
    return stderr;
  };

  expect(await refused("main")).toMatch(/\[rejected\] +main -> main \(fetch first\).*hint: Updates were rejected/s);
  expect(await refused("--force-with-lease", "main")).toContain("(stale info)");
  expect(await refused("--atomic", "main", "main:side")).toContain("side (atomic transaction failed)");
  expect(await refused(":main")).toContain("default branch cannot be deleted");
  expect(await refused("main:refs/triggers/9.0", "main:refs/trunks/x")).toMatch(/trigger refs.*hidden ref/s);
  expect(stored.triggers().map(({ after }) => after)).toEqual([base, theirs]);

  await refused("main", "main:side");
  await repo.git("push", `--force-with-lease=main:${theirs}`, "origin", "main");
  await other.git("push", "--force");
  expect(stored.triggers().slice(2)).toMatchObject([
    { ref: "refs/heads/side", after: mine, forced: false },
    { ref: "refs/heads/main", after: mine, forced: true },
    { ref: "refs/heads/main", after: theirs, forced: true },
  ]);
});

test("a push sends only what the trunk lacks, and a fetch takes only what the clone lacks", async () => {
  const { repo, home, user, url } = await localTrunk();
  await repo.commit({ big: randomBytes(400_000) });
  await repo.commit({ "a.txt": "1" });
  await repo.git("push", "origin", "main");
  const [agent, reader] = await Promise.all([
    user().clone(url, "agent"),
    user({ TRUNKS_CACHE_BYTES: "0" }).clone(url, "reader"),
  ]);

  await repo.commit({ "a.txt": "2" });
  const small = await traced(repo, "push", "origin", "main");
  expect(small.requests).toBeLessThanOrEqual(6);
  expect(small.up).toBeLessThan(2000);
  expect((await traced(repo, "push", "origin", "main~2:refs/heads/old")).up).toBe(0);
  await repo.git("push", "origin", ":old");

  // After this, the one segment holds the agent's history but names none of its commits as a tip.
  await home.trunks("check", "--repo", "app", "--clean", "--retention-days", "0", "--grace", "0");
  await agent.git("switch", "--create", "work");
  await agent.commit({ "b.txt": "1" });
  await agent.commit({ "b.txt": "2" });
  expect((await traced(agent, "push", "origin", "work")).up).toBeLessThan(2500);
  expect((await traced(reader, "pull")).down).toBeLessThan(300_000);
  expect(await reader.git("show", "HEAD:a.txt", "origin/work:b.txt")).toBe("22");
  await reader.git("fsck", "--strict");
});

test("a fetch mends a clone that holds a commit without its history", async () => {
  const { repo, home, url } = await localTrunk();
  const first = await repo.commit({ "a.txt": "1" });
  await repo.git("push", "origin", "main");
  await repo.commit({ "b.txt": "2" });
  await repo.git("push", "origin", "main");
  const broken = await home.init("broken", url);
  const { stdout: commit } = await repo.try("git", "cat-file", "commit", first);
  await broken.start("git", ["hash-object", "-t", "commit", "-w", "--stdin"], commit).ended;
  await broken.git("fetch");
  expect(await broken.git("show", "origin/main:a.txt")).toBe("1");
});

test("transfers show progress, and Git LFS gets a warning", async () => {
  const { repo, home, url } = await localTrunk();
  await repo.commit({ ".gitattributes": "*.psd filter=lfs diff=lfs merge=lfs -text\n" });
  const { stderr } = await repo.try("git", "push", "--progress", "origin", "main");
  expect(stderr).toMatch(/uses Git LFS.*git lfs migrate export.*Uploading objects: 100%/s);
  expect((await home.try("git", "clone", "--progress", url, "copy")).stderr).toContain("Receiving objects: 100%");
  await repo.commit({ ".gitattributes": "*.psd filter=lfs\n* !text !filter !merge !diff\n" });
  expect((await repo.try("git", "push", "origin", "main")).stderr).not.toContain("LFS");
  await repo.commit({ ".gitattributes": "*.psd filter=lfs\n" });
  await repo.git("config", "lfs.url", "https://lfs.example.com");
  expect((await repo.try("git", "push", "origin", "main")).stderr).not.toContain("LFS");
});
