import { randomBytes } from "node:crypto";
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { type Handler, Hono } from "hono";
import * as v from "valibot";
import { TrunksError } from "../../lib/errors.ts";
import { listenHttp } from "../../lib/http-listener.ts";
import { failureOf, requestJson, requestListenerOf } from "../../lib/http-server.ts";
import { packageRoot } from "../../lib/installation.ts";
import type { Storage } from "../../lib/trunk/index.ts";
import { apiRoutes } from "./api.ts";
import { type DashboardEnv, guardHost, guardOrigin, guardToken, isLoopback, signIn } from "./guard.ts";

const MIN_TOKEN_LENGTH = 16;

export interface DashboardOptions {
  storage: Storage;
  host: string;
  port: number;
  /** Who cancels, re-runs and starts runs. */
  actor: string;
  /** Without a token, loopback needs no login, and for any other address a token is generated. */
  token?: string;
}

export interface Dashboard {
  /** The address to open. A generated token is in its fragment, which a browser never sends. */
  url: string;
  close(): Promise<void>;
}

export async function startDashboard(options: DashboardOptions): Promise<Dashboard> {
  const { storage, host, port, actor, token: given } = options;
  if (given !== undefined && given.length < MIN_TOKEN_LENGTH) {
    throw new TrunksError("invalid", `the dashboard's token must have at least ${MIN_TOKEN_LENGTH} characters.`);
  }
  const generated = given === undefined && !isLoopback(host) ? randomBytes(24).toString("base64url") : undefined;
  const token = given ?? generated;
  const app = new Hono<DashboardEnv>()
    .use(guardHost(token))
    .use("/api/*", guardOrigin)
    .post("/api/session", async (c) => {
      signIn(c, (await requestJson(c.env.incoming, v.object({ token: v.string() }))).token, token);
      return c.json({});
    })
    .use("/api/*", guardToken(token))
    .route("/api", apiRoutes(storage, actor))
    .get("/main.js", await file("main.js", "text/javascript"))
    .get("/main.css", await file("main.css", "text/css"))
    .get("/icon.svg", await file("icon.svg", "image/svg+xml"))
    .get("*", await file("index.html", "text/html"))
    .onError((error, c) => {
      const { status, code, message } = failureOf(error);
      return c.json({ code, message }, status);
    });

  const listener = await listenHttp(requestListenerOf(app), host, port);
  const name = /^(0\.0\.0\.0|::)$/.test(host) ? "localhost" : host.includes(":") ? `[${host}]` : host;
  return { url: `http://${name}:${listener.port}/${generated ? `#token=${generated}` : ""}`, close: listener.close };
}

/** Serves a static file. These contain no data from the storage, so they need no token. */
async function file(name: string, type: string): Promise<Handler<DashboardEnv>> {
  const text = await readFile(join(packageRoot(), "dist", "dashboard", name), "utf8");
  return (c) => c.body(text, 200, { "content-type": `${type}; charset=utf-8` });
}
