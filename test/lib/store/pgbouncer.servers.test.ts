import { expect, onTestFinished, test } from "vitest";
import { readText, writeText } from "../../../lib/store/operations.ts";
import { shared } from "../../support/backends.ts";
import { startPgBouncer } from "../../support/servers/pgbouncer.ts";
import { open, pagingContract, storeContract } from "./contract.ts";
import { gitContract } from "./git-contract.ts";

const pooler = shared(() => startPgBouncer());

storeContract(pooler, { isPooled: true });
pagingContract(pooler);
gitContract(pooler);

test.each([
  ["a wrong password", (url: string) => `${url}?password=wrong`, "denied", /authentication failed/],
  ["an unknown user", (url: string) => url.replace("trunks@", "stranger@"), "denied", /authentication failed/],
  ["an unknown database", (url: string) => url.replace("/postgres/", "/other/"), "not_found", /no such database/],
  ["a setting that it refuses", (url: string) => `${url}?options=-cwork_mem=8MB`, "unsupported", /startup parameter/],
])("%s is no outage", async (_, mistake, code, words) => {
  const { url, env } = await pooler();
  const store = await open(mistake(url()), env);
  await expect(store.read("key")).rejects.toMatchObject({ code, message: expect.stringMatching(words) });
});

test("a pooler that is full is an outage, though its SQLSTATE is the same", async () => {
  const { url, env, stop } = await startPgBouncer("max_client_conn = 1");
  onTestFinished(stop);
  await writeText(await open(url(), env), "key", "value");
  await expect(readText(await open(url(), env, { retries: "0" }), "key")).rejects.toMatchObject({
    code: "unavailable",
    data: { sqlState: "08P01" },
  });
});
