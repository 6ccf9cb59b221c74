import type { S3ClientConfig } from "@aws-sdk/client-s3";
import { defaultProvider } from "@aws-sdk/credential-provider-node";
import type { HttpRequest, HttpResponse } from "@smithy/core/protocols";
import { hasCode, messageOf, TrunksError } from "../../../errors.ts";
import type { Location } from "../../location.ts";
import { type BackendContext, httpFault, systemFault, withDeadline } from "../backend.ts";
import { keyVariables } from "./presets.ts";

/** A `credential_process` may wait for a person to type a code, so the chain as a whole gets this many timeouts. */
const TIMEOUTS_FOR_CHAIN = 6;

const OUTAGE = "signing in failed: ";

type Send = (request: HttpRequest) => Promise<{ response: HttpResponse }>;

/** Uses the location's own keys, or else the AWS credential chain, which loads its slower providers lazily. */
export function credentialsConfig(location: Location, context: BackendContext, send: Send): S3ClientConfig {
  const { access_key, secret_key, session_token, profile } = location.settings;
  if (access_key && secret_key) {
    const [accessKeyId, secretAccessKey] = [access_key.trim(), secret_key.trim()];
    return { credentials: { accessKeyId, secretAccessKey, sessionToken: session_token?.trim() } };
  }
  if (access_key || secret_key) throw noCredentials(location, `the ${access_key ? "secret" : "access"} key is missing`);
  if (!profile && !(location.scheme === "s3" && context.defaultCredentials)) {
    throw noCredentials(location, "no keys are set");
  }
  // Single sign-on makes clients of its own, which would use no proxy and wait for ever.
  const clientConfig = { requestHandler: { handle: (request: HttpRequest) => signIn(send, request) }, maxAttempts: 1 };
  return {
    // A proxy object keeps the properties by which the SDK refreshes the chain's credentials.
    credentialDefaultProvider: (init) =>
      new Proxy(defaultProvider({ ...init, clientConfig }), {
        apply: (chain, _this, [options]) =>
          withDeadline(chain(options), TIMEOUTS_FOR_CHAIN * context.timeout).catch(rethrowAsOutage),
      }),
  };
}

/** Converts a failure of the chain. It keeps only the text of errors, so an outage is recognised by its text. */
export function chainFault(location: Location, error: unknown): TrunksError {
  const message = messageOf(error);
  if (message.includes(OUTAGE)) return new TrunksError("unavailable", message.slice(message.indexOf(OUTAGE)));
  return noCredentials(location, message);
}

async function signIn(send: Send, request: HttpRequest): Promise<{ response: HttpResponse }> {
  const { response } = await send(request).catch((error) => rethrowAsOutage(systemFault(error)));
  const fault = httpFault(response.statusCode, `${request.hostname} gave no credentials`);
  if (fault.code !== "unavailable") return { response };
  response.body.destroy();
  return rethrowAsOutage(fault);
}

function rethrowAsOutage(error: unknown): never {
  if (!hasCode(error, "unavailable") || error.message.startsWith(OUTAGE)) throw error;
  throw new TrunksError("unavailable", OUTAGE + error.message);
}

function noCredentials({ scheme }: Location, cause: string): TrunksError {
  const remedy = `Set ${keyVariables(scheme)}, or give --access-key and --secret-key to "trunks storage add"`;
  return new TrunksError("denied", `no credentials (${cause}). ${remedy}`);
}
