import fc from "fast-check";
import { expect, test } from "vitest";
import { proxyFor } from "../../../lib/store/backends/http-agents.ts";
import { tlsMode } from "../../../lib/store/backends/postgres/client.ts";
import { targetOf } from "../../../lib/store/backends/s3/presets.ts";
import { extendUrl, formatLocation, maskUrl, parseLocation, publicUrl } from "../../../lib/store/location.ts";
import { openStore } from "../../../lib/store/open.ts";
import { withDefaults } from "../../../lib/store/resolve.ts";
import { SCHEMES } from "../../../lib/store/schemes.ts";

test.each([
  ["s3://bucket", { host: "bucket", path: "" }],
  ["S3://bucket//a/b/", { scheme: "s3", path: "a/b" }],
  ["s3://id:se%2Fcret@bucket/a", { host: "bucket", settings: { access_key: "id", secret_key: "se/cret" } }],
  ["r2://b?account-id=abc&single_writer", { settings: { account_id: "abc", single_writer: "true" } }],
  ["local:///srv/my code/100%/#1", { host: "", path: "srv/my code/100%/#1" }],
  ["file://localhost/mnt/a%20b", { path: "mnt/a b" }],
  ["local://./store", { path: `${process.cwd().slice(1)}/store` }],
  ["sftp://me@corp:p@ss@[::1]:2222/~/x", { user: "me@corp", host: "[::1]:2222", settings: { password: "p@ss" } }],
  ["sftp://host:22/home/me%40corp/x", { host: "host:22", path: "home/me@corp/x" }],
  ["postgresql:///db/a?sslmode=require", { host: "", path: "db/a", settings: { sslmode: "require" } }],
])("reads %s", (url, expected) => {
  expect(parseLocation(url)).toMatchObject(expected);
});

test.each([
  ["./store", "is not a storage URL"],
  ["ftp://host/x", "The schemes are local, file, s3"],
  ["s3:/bucket", "A valid URL is s3://bucket/path"],
  ["s3://", "names no bucket"],
  ["s3://bucket/a/../b", '".."'],
  ["s3://bucket/a/%2E%2E/b", '".."'],
  ["local://srv/code", "three slashes"],
  ["azure://account", "names no container"],
  ["minio://host:9000", "names no bucket"],
  ["sftp://host:99999/x", "has no valid host"],
  ["s3://bucket?regoin=x", "none of timeout"],
  ["postgres://me:12/34@host/db", "%2F"],
  ["s3://bucket?region=evil.example/", "region must be a name"],
  ["s3://bucket?endpoint=localhost:9000", "endpoint must be a URL"],
  ["s3://bucket?endpoint=http://host:port", "endpoint must be a URL"],
  ["s3://bucket?timeout=0", "timeout must be"],
  ["b2://bucket", "--region us-west-004"],
])("refuses %s", async (url, message) => {
  await expect(openStore(url)).rejects.toMatchObject({ code: "invalid", message: expect.stringContaining(message) });
});

const urlish = fc
  .array(
    fc.oneof(
      fc.constantFrom(..."/:@?&=%#. ", "%2F", "..", "host", "region", "password"),
      fc.string({ unit: "binary", maxLength: 3 }),
    ),
  )
  .map((parts) => parts.join(""));

test("any text is refused by name, or gives a location that survives being written out", () => {
  fc.assert(
    fc.property(fc.constantFrom(...SCHEMES), urlish, (scheme, rest) => {
      let location: ReturnType<typeof parseLocation>;
      try {
        location = parseLocation(`${scheme}://${rest}`);
      } catch (error) {
        return void expect(error).toMatchObject({ code: "invalid" });
      }
      expect(parseLocation(formatLocation(location))).toEqual(location);
    }),
    { numRuns: 1000 },
  );
});

test("no password shows in a URL or an error, however it is misspelled", () => {
  const forms = [
    (secret: string) => `postgres://me:${secret}@host/db`,
    (secret: string) => `trunks+sftp://me:${secret}@host:22/path`,
    (secret: string) => `s3://id:${secret}@bucket`,
    (secret: string) => `postgres//me:${secret}@host/db`,
    (secret: string) => `s3://bucket?secret_key=${secret.replaceAll("&", "")}&nonsense=1`,
    (secret: string) => `s3://bucket?secretkey=${secret.replaceAll("&", "")}`,
  ];
  fc.assert(
    fc.property(fc.constantFrom(...forms), urlish, (form, middle) => {
      const url = form(`HUSH${middle}HUSH`);
      let shown = maskUrl(url);
      try {
        // An unescaped "@" followed by "/" makes another valid URL, which no parser could tell from the one meant.
        if (!middle.includes("@")) shown += publicUrl(parseLocation(url));
      } catch (error) {
        shown += String(error);
      }
      expect(shown).not.toContain("HUSH");
    }),
    { numRuns: 1000 },
  );
});

test("a scope's URL keeps the query", () => {
  expect(extendUrl("s3://b/x?region=r", "a b/c/")).toBe("s3://b/x/a%20b/c?region=r");
  expect(extendUrl("local:///", "a")).toBe("local:///a");
});

test.each([
  ["s3://b/p", { bucket: "b", prefix: "p", endpoint: undefined, region: undefined, pathStyle: false }],
  ["s3://b?endpoint=http://nas:9000/", { endpoint: "http://nas:9000", pathStyle: true }],
  ["r2://b?account_id=abc", { endpoint: "https://abc.r2.cloudflarestorage.com", region: "auto" }],
  ["tigris://b", { endpoint: "https://t3.storage.dev", region: "auto", pathStyle: false }],
  ["wasabi://b?region=eu-central-1", { endpoint: "https://s3.eu-central-1.wasabisys.com", region: "eu-central-1" }],
  ["spaces://b?region=fra1", { endpoint: "https://fra1.digitaloceanspaces.com", pathStyle: false }],
  ["b2://b?endpoint=https://s3.eu-central-003.backblazeb2.com", { region: "eu-central-003" }],
  ["minio://nas:9000/b/p/q", { endpoint: "http://nas:9000", bucket: "b", prefix: "p/q", pathStyle: true }],
  ["minio://s3.example.com/b", { endpoint: "https://s3.example.com" }],
])("aims %s", (url, target) => {
  expect(targetOf(withDefaults(parseLocation(url), {}))).toMatchObject(target);
});

test("credentials come whole from one source, and each provider has its own variables", () => {
  const env = {
    AWS_ACCESS_KEY_ID: "a",
    AWS_SECRET_ACCESS_KEY: "b",
    AWS_SESSION_TOKEN: "c",
    AWS_REGION: "r",
    B2_KEY_ID: "k",
  };
  const settings = (url: string) => withDefaults(parseLocation(url), env).settings;
  expect(settings("s3://b")).toEqual({ access_key: "a", secret_key: "b", session_token: "c", region: "r" });
  expect(settings("s3://x:y@b")).toEqual({ access_key: "x", secret_key: "y", region: "r" });
  expect(settings("s3://b?profile=work")).toEqual({ profile: "work", region: "r" });
  expect(settings("b2://b")).toEqual({ access_key: "k" });
});

test.each([
  ["https://s3.example.com", "", "http://proxy:3128"],
  ["https://s3.example.com", "localhost, .example.com", undefined],
  ["https://notexample.com", "example.com", "http://proxy:3128"],
  ["https://s3.example.com", "*", undefined],
  ["http://nas:9000", "", undefined],
])("reaches %s with NO_PROXY=%s through %s", (url, NO_PROXY, proxy) => {
  expect(proxyFor(new URL(url), { HTTPS_PROXY: "proxy:3128", NO_PROXY })).toBe(proxy);
});

test.each([
  [undefined, undefined, "prefer"],
  ["require", undefined, "require"],
  ["require", "ca.pem", "verify-ca"],
  ["verify-ca", "ca.pem", "verify-ca"],
  ["verify-ca", undefined, "verify-full"],
  ["require", "system", "verify-full"],
  [undefined, "system", "verify-full"],
  ["disable", "system", "disable"],
])("Postgres takes sslmode %s with sslrootcert %s for %s", (sslmode, sslrootcert, mode) => {
  expect(tlsMode({ sslmode, sslrootcert })).toBe(mode);
});

test("a misspelled option or setting is refused, and not passed over", async () => {
  await expect(openStore("memory://", { setting: {} })).rejects.toThrow('no option "setting"');
  await expect(openStore("memory://", { settings: { secretKey: "x" } })).rejects.toThrow('no setting "secretKey"');
});
