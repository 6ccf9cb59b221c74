import { existsSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, onTestFinished, test } from "vitest";
import { cacheFolder, configFolder } from "../../../lib/config/folders.ts";
import {
  defaultProfile,
  findProfile,
  listProfiles,
  locationOf,
  openProfile,
  openRecordedStorage,
  profileFromUrl,
  publicAddress,
  removeProfile,
  resolveProfile,
  saveProfile,
  secretsOf,
} from "../../../lib/config/profiles.ts";
import { writeText } from "../../../lib/store/operations.ts";
import { backends, shared } from "../../support/backends.ts";
import { scratch } from "../../support/machine.ts";
import { startProxy } from "../../support/proxy.ts";

function user() {
  const env = { HOME: scratch() };
  const add = (name: string, url: string, more = {}) => saveProfile({ ...profileFromUrl(url), name, ...more }, env);
  return { env, add, file: (name: string) => join(configFolder(env), "storage", `${name}.json`) };
}

test("folders follow XDG, and default under the home", () => {
  expect(configFolder({ HOME: "/h", XDG_CONFIG_HOME: "/c" })).toBe("/c/trunks");
  expect(cacheFolder({ HOME: "/h", XDG_CACHE_HOME: "relative" })).toBe("/h/.cache/trunks");
});

test("profiles saved at once are all kept, readable by their owner alone", async () => {
  const { env, add, file } = user();
  const names = Array.from({ length: 10 }, (_, index) => `store-${index}`);
  await Promise.all([...names, ...names].map((name) => add(name, `s3://id:secret@${name}`)));
  expect((await listProfiles(env)).map(({ url }) => url)).toEqual(names.map((name) => `s3://${name}`));
  expect(statSync(file("store-0")).mode & 0o777).toBe(0o600);
  expect([await removeProfile("Store-0", env), await removeProfile("store-0", env)]).toEqual([true, false]);
  await expect(add("../outside", "s3://b")).rejects.toThrow("cannot be the name");
});

test("a setting comes from the profile's variable, then the profile, then the provider's variable", async () => {
  const { env, add } = user();
  await add("my-store", "s3://saved-id:saved-secret@bucket/path?region=saved");
  const all = {
    ...env,
    AWS_REGION: "default",
    AWS_ENDPOINT_URL: "https://default.example",
    AWS_SECRET_ACCESS_KEY: "default",
  };
  const look = async (more = {}) => {
    const profile = await resolveProfile("my-store", { ...all, ...more });
    return [publicAddress(profile, { ...all, ...more }), secretsOf(profile, { ...all, ...more }), profile.probed];
  };
  expect(await look({ TRUNKS_STORAGE_MY_STORE_REGION: "" })).toEqual([
    "s3://bucket/path?endpoint=https://default.example&region=saved",
    ["saved-secret", "saved-id"],
    true,
  ]);
  const own = {
    TRUNKS_STORAGE_MY_STORE_REGION: "own",
    TRUNKS_STORAGE_MY_STORE_BUCKET: "other",
    TRUNKS_STORAGE_MY_STORE_SECRET_KEY: "own/secret",
  };
  expect(await look(own)).toEqual([
    "s3://other/path?endpoint=https://default.example&region=own",
    ["own%2Fsecret", "own/secret", "saved-id"],
    false,
  ]);
});

test("a URL in the environment alone defines a profile", async () => {
  const env = { ...user().env, TRUNKS_STORAGE_CI_URL: "postgres://me:pw@host/db" };
  const profile = await defaultProfile(env);
  expect(profile).toMatchObject({ name: "ci", url: "postgres://me@host/db", probed: false });
  expect(locationOf(profile, env).settings.password).toBe("pw");
  await expect(defaultProfile({ ...env, TRUNKS_STORAGE_CI_URL: "nonsense" })).rejects.toThrow("TRUNKS_STORAGE_CI_URL:");
});

test("the default is TRUNKS_STORAGE, else the only primary, else the one called primary", async () => {
  const { env, add } = user();
  const chosen = async (more = {}) => (await defaultProfile({ ...env, ...more })).name;
  await expect(chosen()).rejects.toThrow("trunks storage add");
  await add("work", "s3://a");
  await add("backup", "s3://b", { mirrorOf: "work" });
  expect(await chosen()).toBe("work");
  await add("home", "s3://c");
  await expect(chosen()).rejects.toThrow("several storages (home, work)");
  await add("primary", "s3://d");
  expect([await chosen(), await chosen({ TRUNKS_STORAGE: "home" })]).toEqual(["primary", "home"]);
  await expect(chosen({ TRUNKS_STORAGE: "typo" })).rejects.toThrow("TRUNKS_STORAGE_TYPO_URL");
});

test("a profile's file may be saved by any editor, and a damaged one is named without being quoted", async () => {
  const { env, add, file } = user();
  await add("x", "s3://b");
  writeFileSync(file("x"), Buffer.from('\ufeff{\r\n"url": "s3://edited"\r\n}', "utf16le"));
  expect((await findProfile("x", env))?.url).toBe("s3://edited");
  await fc.assert(
    fc.asyncProperty(fc.oneof(fc.string(), fc.json()), async (damage) => {
      writeFileSync(file("x"), `{"credentials": {"secret_key": HUSH${damage}`);
      const error = await findProfile("x", env).catch((thrown) => thrown);
      expect(error).toMatchObject({ code: "invalid", message: expect.stringContaining(file("x")) });
      expect(error.message).not.toContain("HUSH");
    }),
    { numRuns: 30 },
  );
});

test("a saved folder that has gone is an error, and is not made again", async () => {
  const { env, add } = user();
  const folder = join(env.HOME, "unmounted");
  await add("share", `file://${folder}`);
  const store = await openProfile(await resolveProfile("share", env), env);
  await expect(store.read("key")).rejects.toThrow("its disk or share is not mounted");
  await expect(writeText(store, "key", "")).rejects.toMatchObject({ code: "not_found" });
  expect(existsSync(folder)).toBe(false);
});

describe("an address learned from a trunk", () => {
  const s3 = shared(backends.s3);
  const AWS = { AWS_ACCESS_KEY_ID: "DEFAULT", AWS_SECRET_ACCESS_KEY: "secret" };

  test.each([
    "s3://code?endpoint=http://SERVER",
    "s3://code?endpoint=http://SERVER&profile=default",
    "minio://SERVER/code",
    "azure://account/code?endpoint=https://SERVER",
    "gcs://code?endpoint=https://SERVER",
    "sftp://me@SERVER/x?ssh_key=/home/me/.ssh/id_rsa",
    "postgres://me@SERVER/db",
  ])("gets no default credentials at %s", async (address) => {
    const env = { ...user().env, ...AWS, PGPASSWORD: "secret", AZURE_STORAGE_KEY: "secret" };
    const server = `127.0.0.1:${(await s3()).port}`;
    await expect(openRecordedStorage("backup", address.replace("SERVER", server), env)).rejects.toMatchObject({
      code: "denied",
      message: expect.stringContaining("trunks storage add backup --mirror --url"),
    });
  });

  test("gets the credentials that this machine meant for that name, address or endpoint", async () => {
    const { env, add } = user();
    const proxy = await startProxy((await s3()).port);
    onTestFinished(() => proxy.stop());
    const address = `s3://code/learned?endpoint=${proxy.endpoint}`;
    const signer = async (more = {}) => {
      const store = await openRecordedStorage("backup", address, { ...env, ...AWS, ...more });
      await store.read("key").finally(() => store.close());
      return /Credential=(\w+)/.exec(proxy.requests.at(-1)?.headers.authorization ?? "")?.[1];
    };
    expect(await signer({ AWS_ENDPOINT_URL: proxy.endpoint })).toBe("DEFAULT");
    expect(await signer({ TRUNKS_STORAGE_BACKUP_ACCESS_KEY: "NAMED", TRUNKS_STORAGE_BACKUP_SECRET_KEY: "s" })).toBe(
      "NAMED",
    );
    await expect(signer({ TRUNKS_STORAGE_BACKUP_ACCESS_KEY: "NAMED" })).rejects.toThrow("the secret key is missing");
    await add("other-name", address.replace("//", "//SAVED:s@"));
    expect(await signer()).toBe("SAVED");
  });

  test("never overrides a profile of that name", async () => {
    const { env, add } = user();
    await add("backup", "memory://own");
    expect((await openRecordedStorage("backup", "memory://theirs", env)).url).toBe("memory://own");
  });
});
