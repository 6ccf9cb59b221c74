import { createHash, timingSafeEqual } from "node:crypto";
import type { HttpBindings } from "@hono/node-server";
import type { Context, MiddlewareHandler } from "hono";
import { getCookie, setCookie } from "hono/cookie";
import { TrunksError } from "../../lib/errors.ts";

export interface DashboardEnv {
  Bindings: HttpBindings;
}

const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
  "trusted-types summary",
];

const HEADERS = {
  "content-security-policy": POLICY.join("; "),
  "cross-origin-opener-policy": "same-origin",
  "cross-origin-resource-policy": "same-origin",
  "referrer-policy": "same-origin",
  "x-content-type-options": "nosniff",
  "cache-control": "no-store",
};

/** For a host's name or address, without a port. */
export function isLoopback(host: string): boolean {
  return /^(localhost|127(\.\d{1,3}){3}|::1|\[::1\])$/i.test(host);
}

/**
 * Guards against DNS rebinding: without a token, only loopback host names are served. With a token any name is, since a
 * hostile page would lack the token.
 */
export function guardHost(token: string | undefined): MiddlewareHandler<DashboardEnv> {
  return async (c, next) => {
    for (const [name, value] of Object.entries(HEADERS)) c.env.outgoing.setHeader(name, value);
    if (token === undefined && !isLoopback((c.req.header("host") ?? "").replace(/:\d+$/, ""))) {
      const remedy = "To reach it by another name, set TRUNKS_UI_TOKEN.";
      throw new TrunksError("denied", `this dashboard answers only as localhost. ${remedy}`);
    }
    await next();
  };
}

/** Blocks cross-site API calls. A form cannot send JSON, and a script that does needs a CORS preflight. */
export const guardOrigin: MiddlewareHandler<DashboardEnv> = async (c, next) => {
  const { origin, host, "sec-fetch-site": site = "none", "content-type": type = "" } = c.req.header();
  const isOwn = origin === undefined || origin === `http://${host}` || origin === `https://${host}`;
  if (!isOwn || !["same-origin", "none"].includes(site)) {
    throw new TrunksError("denied", "this request comes from another site than the dashboard.");
  }
  if (c.req.method === "POST" && !type.startsWith("application/json")) {
    throw new TrunksError("denied", "a change must be sent as application/json.");
  }
  await next();
};

/** Takes the token as a bearer, or the cookie that `signIn` set. */
export function guardToken(token: string | undefined): MiddlewareHandler<DashboardEnv> {
  return async (c, next) => {
    const bearer = c.req.header("authorization")?.replace(/^Bearer /i, "");
    if (token === undefined || isSame(bearer, token) || isSame(getCookie(c, cookieName(c)), sessionOf(token))) {
      return next();
    }
    return c.json({ code: "denied", message: "this dashboard needs its token." }, 401);
  };
}

export function signIn(c: Context<DashboardEnv>, given: string, token: string | undefined): void {
  if (token === undefined) return;
  if (!isSame(given, token)) throw new TrunksError("denied", "that is not this dashboard's token.");
  const secure = c.req.header("origin")?.startsWith("https:");
  setCookie(c, cookieName(c), sessionOf(token), { path: "/api", httpOnly: true, sameSite: "Strict", secure });
}

/** A browser gives a host's cookies to all of its ports, where other dashboards may be. */
function cookieName(c: Context<DashboardEnv>): string {
  return `trunks-${c.env.incoming.socket.localPort}`;
}

function sessionOf(token: string): string {
  return digestOf(`session ${token}`).toString("hex");
}

function isSame(given: string | undefined, wanted: string): boolean {
  return given !== undefined && timingSafeEqual(digestOf(given), digestOf(wanted));
}

function digestOf(text: string): Buffer {
  return createHash("sha256").update(text).digest();
}
