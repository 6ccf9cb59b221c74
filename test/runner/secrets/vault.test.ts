import { mkdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { armor, Decrypter } from "age-encryption";
import { describe, expect, test } from "vitest";
import { memoryStore } from "../../../lib/store/memory.ts";
import { readText, writeText } from "../../../lib/store/operations.ts";
import { defaultIdentityFile } from "../../../runner/secrets/identity.ts";
import { replaceRunnersKey, runnersKey } from "../../../runner/secrets/recipient.ts";
import { storeSecret } from "../../../runner/secrets/sealed.ts";
import { openVault } from "../../../runner/secrets/vault.ts";
import { scratch } from "../../support/machine.ts";

const MAIN = "refs/heads/main";
const STORED = "trunks/app.ci/secrets/token.json";
const newMachine = () => ({ env: { HOME: scratch() } });
const keyOf = ({ env }) => readFileSync(defaultIdentityFile(env), "utf8");

async function sealed(limits = {}) {
  const [root, owner] = [memoryStore(), newMachine()];
  const { recipient } = await runnersKey(root, owner);
  await storeSecret(
    root,
    { repo: "App", name: "TOKEN", value: "hunter2", branches: [], tags: [], ...limits },
    recipient,
  );
  return { root, owner, vault: await openVault({}, owner.env), stored: JSON.parse(await readText(root, STORED)) };
}

describe("a stored secret", () => {
  test("is an age file that only the runners' key opens", async () => {
    const { root, owner, vault, stored } = await sealed();
    expect(statSync(defaultIdentityFile(owner.env)).mode & 0o777).toBe(0o600);
    const decrypter = new Decrypter();
    decrypter.addIdentity(keyOf(owner).split("\n")[1]);
    expect(JSON.parse(await decrypter.decrypt(armor.decode(stored.sealed), "text")).value).toBe("hunter2");
    expect(await vault.secretsFor(root, "app", MAIN)).toEqual({
      secrets: { TOKEN: "hunter2" },
      notes: [],
      unopened: {},
    });
    expect(await (await openVault({}, newMachine().env)).secretsFor(root, "app", MAIN)).toEqual({
      secrets: {},
      notes: [],
      unopened: { TOKEN: expect.stringContaining("this runner has no key") },
    });
  });

  test("goes only to its branches and tags, whatever is written beside the ciphertext", async () => {
    const { root, vault, stored } = await sealed({ branches: ["main", "rel/*"], tags: ["v*"] });
    await writeText(root, STORED, JSON.stringify({ ...stored, branches: [], tags: [] }));
    const gets = async (ref) => "TOKEN" in (await vault.secretsFor(root, "app", `refs/${ref}`)).secrets;
    const refs = ["heads/main", "heads/rel/1", "tags/v1", "heads/dev", "tags/main", "heads/v1"];
    expect(await Promise.all(refs.map(gets))).toEqual([true, true, true, false, false, false]);
  });

  test("that is for other refs is no fault of a runner without the key", async () => {
    const { root } = await sealed({ branches: ["release"] });
    const vault = await openVault({}, newMachine().env);
    expect(await vault.secretsFor(root, "app", MAIN)).toMatchObject({ notes: [expect.stringContaining("not for")] });
    expect((await vault.secretsFor(root, "app", MAIN)).unopened).toEqual({});
  });

  test("opens as soon as the runner has the key", async () => {
    const { root, owner } = await sealed();
    const { env } = newMachine();
    const vault = await openVault({}, env);
    mkdirSync(dirname(defaultIdentityFile(env)), { recursive: true });
    writeFileSync(defaultIdentityFile(env), "half a key");
    expect((await vault.secretsFor(root, "app", MAIN)).unopened.TOKEN).toContain("must hold age keys");
    writeFileSync(defaultIdentityFile(env), keyOf(owner));
    expect((await vault.secretsFor(root, "app", MAIN)).secrets).toEqual({ TOKEN: "hunter2" });
  });

  test("cannot be copied to another repo or name, and a damaged one stops no other", async () => {
    const { root, vault, stored } = await sealed();
    await writeText(root, "trunks/other.ci/secrets/token.json", JSON.stringify(stored));
    await writeText(root, "trunks/app.ci/secrets/copy.json", JSON.stringify(stored));
    await writeText(
      root,
      "trunks/app.ci/secrets/cut.json",
      JSON.stringify({ ...stored, sealed: stored.sealed.slice(0, 99) }),
    );
    await writeText(root, "trunks/app.ci/secrets/junk.json", "{");
    expect((await vault.secretsFor(root, "other", MAIN)).secrets).toEqual({});
    expect(await vault.secretsFor(root, "app", MAIN)).toEqual({
      secrets: { TOKEN: "hunter2" },
      notes: [],
      unopened: {
        COPY: expect.stringContaining("another repo or name"),
        CUT: expect.stringContaining("damaged"),
        JUNK: expect.stringContaining("damaged"),
      },
    });
  });

  test("still opens after a change of key, while the old key is kept, but nothing more is sealed to that", async () => {
    const { root, owner } = await sealed();
    const next = newMachine();
    await replaceRunnersKey(root, next);
    const secretsWith = async (keys) =>
      (await openVault({}, { TRUNKS_RUNNER_KEY: keys })).secretsFor(root, "app", MAIN);
    expect((await secretsWith(keyOf(next) + keyOf(owner))).secrets).toEqual({ TOKEN: "hunter2" });
    expect((await secretsWith(keyOf(next))).unopened.TOKEN).toContain("has another key");

    await replaceRunnersKey(root, owner);
    const withBoth = { env: { ...next.env, TRUNKS_RUNNER_KEY: keyOf(next) + keyOf(owner) } };
    await expect(runnersKey(root, withBoth)).rejects.toMatchObject({ code: "rejected" });
  });
});

test("a swapped public key is noticed by whoever holds or has seen the real one", async () => {
  const [root, owner, teammate] = [memoryStore(), newMachine(), newMachine()];
  const real = await runnersKey(root, owner);
  expect(real).toMatchObject({ held: true, news: "created" });
  expect(await runnersKey(root, teammate)).toEqual({ recipient: real.recipient, held: false, news: "first_seen" });
  const other = await replaceRunnersKey(root, newMachine());
  for (const machine of [owner, teammate, { ...newMachine(), trust: real.recipient }]) {
    await expect(runnersKey(root, machine)).rejects.toMatchObject({ code: "rejected" });
  }
  await runnersKey(root, { ...teammate, trust: other.recipient });
  expect((await runnersKey(root, teammate)).recipient).toBe(other.recipient);
});

describe("a runner's own secrets and variables", () => {
  test("come from files in any encoding, flags and the environment, under a repo's own", async () => {
    const { root, owner } = await sealed();
    const file = join(scratch(), "ci.env");
    writeFileSync(file, "\uFEFFa=file\r\nB=file\r\nTOKEN=file\r\n", "utf16le");
    const vault = await openVault(
      { secretFile: [file], secret: ["B"], varFile: [file], var: ["a=x=y", "B"] },
      { ...owner.env, B: "env" },
    );
    expect(vault.vars).toEqual({ A: "x=y", B: "env", TOKEN: "file" });
    expect((await vault.secretsFor(root, "app", MAIN)).secrets).toEqual({ A: "file", B: "env", TOKEN: "hunter2" });
  });

  test("follow their file, and outlast its removal", async () => {
    const file = join(scratch(), "ci.env");
    writeFileSync(file, "A=1\n");
    const vault = await openVault({ secretFile: [file] }, newMachine().env);
    const secrets = async () => (await vault.secretsFor(memoryStore(), "app", MAIN)).secrets;
    writeFileSync(file, "A=2\nB=3\n");
    expect(await secrets()).toEqual({ A: "2", B: "3" });
    rmSync(file);
    expect(await secrets()).toEqual({ A: "2", B: "3" });
  });

  test.each([
    [{ secret: ["A=hunter2"] }, {}, "--secret takes only a name"],
    [{ secret: ["UNSET"] }, {}, "--secret UNSET: there is no such environment variable"],
    [{ secret: ["hunter2!"] }, {}, "a name is"],
    [{ secretFile: ["absent.env"] }, {}, "there is no file absent.env"],
    [{}, { TRUNKS_RUNNER_KEY: "AGE-SECRET-KEY-1hunter2" }, "TRUNKS_RUNNER_KEY must hold age keys"],
  ])("a mistake is named without the value: %j", async (options, env, message) => {
    const error = await openVault(options, { ...newMachine().env, ...env }).catch((thrown) => thrown);
    expect(error.message).toContain(message);
    expect(error.message).not.toContain("hunter2");
  });
});
