import { readFile } from "node:fs/promises";
import type { IncomingMessage } from "node:http";
import * as v from "valibot";
import { messageOf, TrunksError } from "../../../errors.ts";
import { decodeText } from "../../../text.ts";
import { collect } from "../../body.ts";
import type { StoreSettings } from "../../settings.ts";
import { type BackendContext, httpFault, systemFault, withDeadline } from "../backend.ts";
import { HttpTransport, type TransportRequest } from "../http.ts";

const KeyFile = v.pipe(v.string(), v.parseJson(), v.looseObject({ type: v.string() }));
const Reasons = v.nullish(v.array(v.object({ reason: v.optional(v.string()) })), []);
const ErrorBody = v.object({ error: v.object({ message: v.string(), errors: Reasons }) });
const Refusal = v.pipe(v.string(), v.parseJson(), ErrorBody);

type Authorize = () => Promise<Record<string, string>>;

/**
 * Calls the JSON API directly, and uses Google's SDK only for credentials. The SDK's downloads are unusable: ending one
 * early destroys the connections of all the others, and a stalled one never times out.
 */
export class GcsClient {
  private readonly transport: HttpTransport;
  private readonly endpoint: string;
  private authorize: Promise<Authorize> | undefined;

  constructor(
    private readonly settings: StoreSettings,
    private readonly context: BackendContext,
  ) {
    this.transport = new HttpTransport(context);
    this.endpoint = settings.endpoint?.replace(/\/storage\/v1$/, "") ?? "https://storage.googleapis.com";
  }

  /** Gives a reply of 2xx, or the 308 with which an upload asks for more. */
  async open(
    method: string,
    path: string,
    { headers, body }: Partial<TransportRequest> = {},
  ): Promise<IncomingMessage> {
    const request = { method, url: this.endpoint + path, headers: { ...headers, ...(await this.login()) }, body };
    const reply = await this.transport.send(request);
    const status = reply.statusCode ?? 0;
    if (status < 300 || (status === 308 && method === "PUT")) return reply;
    throw faultOf(status, (await collect(reply)).toString());
  }

  /** Like `open`, but also reads the body. */
  async call(...request: Parameters<GcsClient["open"]>): Promise<{ reply: IncomingMessage; text: string }> {
    const reply = await this.open(...request);
    return { reply, text: (await collect(reply)).toString() };
  }

  close(): Promise<void> {
    return this.transport.close();
  }

  private async login(): Promise<Record<string, string>> {
    // A plain HTTP endpoint is an emulator, and a token must not be sent unencrypted.
    if (this.endpoint.startsWith("http:")) return {};
    this.authorize ??= authorizer(this.settings, this.transport, this.context.timeout);
    const authorize = await this.authorize;
    return withDeadline(authorize().catch(refuseLogin), this.context.timeout);
  }
}

function faultOf(status: number, text: string): TrunksError {
  const refusal = v.safeParse(Refusal, text);
  const { message, errors } = refusal.success
    ? refusal.output.error
    : { message: /^[^<{\n]+/.exec(text)?.[0], errors: [] };
  const fault = httpFault(status, message?.slice(0, 400) ?? "the request failed");
  // An organisation's policy refuses with the same status as an existing key. That is not a lost race.
  if (errors.some(({ reason }) => reason === "orgPolicyConstraintFailed")) {
    return new TrunksError("denied", fault.message);
  }
  // The API's 409 for an object is a clash with another request, and its 410 an upload that must begin again.
  return status === 409 || status === 410 ? new TrunksError("unavailable", fault.message, { data: fault.data }) : fault;
}

async function authorizer(
  { credentials, key_file }: StoreSettings,
  transport: HttpTransport,
  timeout: number,
): Promise<Authorize> {
  const text = credentials ?? (key_file && decodeText(await readFile(key_file).catch(refuseLogin), key_file));
  const key = text === undefined ? undefined : v.safeParse(KeyFile, text);
  // The parser's own message would quote the key.
  if (key?.success === false) {
    throw new TrunksError("denied", `${credentials ? "the credential" : key_file} is not a JSON key`);
  }
  const { Storage } = await import("@google-cloud/storage");
  const { authClient } = new Storage({
    credentials: key?.output,
    // No request of ours names a project. Given none, the SDK runs gcloud and asks the metadata server for one.
    projectId: "unused",
    clientOptions: { transporterOptions: { agent: (url) => transport.signInAgent(url.href), timeout } },
  });
  return () => authClient.getRequestHeaders();
}

function refuseLogin(error: unknown): never {
  const status = (error as { response?: { status?: number } }).response?.status;
  const fault = status ? httpFault(status, "no token was given") : systemFault(error);
  if (fault.code === "unavailable") throw new TrunksError("unavailable", `signing in failed: ${fault.message}`);
  const remedy = 'Set GOOGLE_APPLICATION_CREDENTIALS, or run "gcloud auth application-default login"';
  throw new TrunksError("denied", `no usable credentials (${messageOf(error).split(/\n|\. /)[0]}). ${remedy}`);
}
