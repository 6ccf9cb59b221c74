import type { DefaultAzureCredentialOptions } from "@azure/identity";
import {
  AnonymousCredential,
  ContainerClient,
  type IHttpClient,
  type newPipeline,
  StorageSharedKeyCredential,
} from "@azure/storage-blob";
import { messageOf, TrunksError } from "../../../errors.ts";
import { collect } from "../../body.ts";
import type { Location } from "../../location.ts";
import type { StoreSettings } from "../../settings.ts";
import { type BackendContext, httpFault, systemFault, withDeadline } from "../backend.ts";
import { type HttpTransport, headersOf } from "../http.ts";

type Credential = NonNullable<Parameters<typeof newPipeline>[0]>;
type PipelinePolicy = NonNullable<DefaultAzureCredentialOptions["additionalPolicies"]>[number]["policy"];

const EXPLANATIONS: Record<string, string> = {
  ContainerNotFound: "the container does not exist",
  AuthenticationFailed: "the key or token is wrong or has expired",
  AuthorizationFailure: "the key is wrong, or the account's firewall keeps this machine out",
  AuthorizationPermissionMismatch: "permission denied",
  InvalidBlockList: "another writer replaced the value during the upload",
};

export async function connect(
  { host: account, path, settings: given }: Location,
  context: BackendContext,
  transport: HttpTransport,
): Promise<ContainerClient> {
  const settings = given.account_key || given.sas_token ? given : withConnectionString(given, account);
  const endpoint = settings.endpoint ?? `https://${account}.blob.core.windows.net`;
  const signature = settings.account_key ? undefined : settings.sas_token?.trim().replace(/^\??/, "?");
  const url = `${endpoint.replace(/\/$/, "")}/${encodeURIComponent(path.split("/")[0] ?? "")}${signature ?? ""}`;
  let credential: Credential = new AnonymousCredential();
  if (settings.account_key) credential = new StorageSharedKeyCredential(account, settings.account_key);
  else if (!signature) credential = await identityChain(endpoint, context, transport);
  return new ContainerClient(url, credential, { retryOptions: { maxTries: 1 }, httpClient: httpClientOf(transport) });
}

/** Takes the credentials from the connection string, which must be for the account that the URL names. */
function withConnectionString(settings: StoreSettings, account: string): StoreSettings {
  const text = settings.connection_string;
  if (!text) return settings;
  const field = (name: string): string | undefined => new RegExp(`(?:^|;)\\s*${name}=([^;]+)`, "i").exec(text)?.[1];
  const [account_key, sas_token] = [field("AccountKey"), field("SharedAccessSignature")];
  if (!account_key && !sas_token) {
    throw new TrunksError("invalid", "the connection string has neither AccountKey nor SharedAccessSignature");
  }
  const named = field("AccountName") ?? /\/\/(\w+)\.blob\./.exec(field("BlobEndpoint") ?? "")?.[1] ?? account;
  if (named !== account) throw new TrunksError("invalid", `the connection string is for the account "${named}"`);
  const usual = `${field("DefaultEndpointsProtocol") ?? "https"}://${account}.blob.${field("EndpointSuffix") ?? "core.windows.net"}`;
  return { endpoint: settings.endpoint ?? field("BlobEndpoint") ?? usual, account_key, sas_token };
}

async function identityChain(
  endpoint: string,
  { defaultCredentials, timeout }: BackendContext,
  transport: HttpTransport,
): Promise<Credential> {
  const remedy = "Set AZURE_STORAGE_KEY, AZURE_STORAGE_SAS_TOKEN or AZURE_STORAGE_CONNECTION_STRING";
  if (!defaultCredentials || !endpoint.startsWith("https:")) {
    throw new TrunksError("denied", `no credentials. ${remedy}`);
  }
  const { DefaultAzureCredential } = await import("@azure/identity");
  const chain = new DefaultAzureCredential(connectingThrough(transport, timeout));
  const refuse = (error: unknown): never => {
    const [cause] = messageOf(error).split("\n");
    if (/network_error|endpoints_resolution_error/.test(messageOf(error))) {
      throw new TrunksError("unavailable", "signing in failed: Microsoft Entra ID could not be reached");
    }
    throw new TrunksError("denied", `no credentials (${cause}). ${remedy}, or run "az login"`);
  };
  // The credential chain may run the Azure CLI, which starts slowly, so it gets twice the timeout.
  return { getToken: (scopes, options) => withDeadline(chain.getToken(scopes, options).catch(refuse), 2 * timeout) };
}

/** Sends token requests over our connections, with a timeout. Plain HTTP is for a local managed identity. */
function connectingThrough(transport: HttpTransport, timeout: number): DefaultAzureCredentialOptions {
  const policy: PipelinePolicy = {
    name: "trunksConnection",
    sendRequest(request, next) {
      if (request.url.startsWith("https:")) request.agent = transport.signInAgent(request.url);
      request.timeout ||= timeout;
      return next(request);
    },
  };
  return { additionalPolicies: [{ position: "perRetry", policy }] };
}

function httpClientOf(transport: HttpTransport): IHttpClient {
  return {
    async sendRequest(request) {
      const { method, url, body } = request;
      const reply = await transport.send({ method, url, body, headers: request.headers.rawHeaders() });
      const status = reply.statusCode ?? 0;
      const headers = request.headers.clone();
      for (const name of headers.headerNames()) headers.remove(name);
      for (const [name, value] of Object.entries(headersOf(reply))) headers.set(name, value);
      return request.streamResponseStatusCodes?.has(status)
        ? { request, status, headers, readableStreamBody: reply }
        : { request, status, headers, bodyAsText: (await collect(reply)).toString() };
    },
  };
}

/** The shape of what the SDK throws once it has had a reply. */
interface ReplyError {
  statusCode?: number;
  response?: { headers: { get(name: string): string | undefined } };
}

/** Rethrows an SDK error as a `TrunksError`, with Azure's own code in `data.azureCode`. */
export function rethrow(error: unknown): never {
  const { statusCode, response } = error as ReplyError;
  if (statusCode === undefined) throw systemFault(error);
  if (statusCode < 300) throw new TrunksError("unavailable", "the reply was not Azure's");
  const azureCode = response?.headers.get("x-ms-error-code") ?? "";
  const reason = [EXPLANATIONS[azureCode] ?? "the request failed", azureCode].filter(Boolean).join(": ");
  const { code, message, data } = httpFault(statusCode, reason);
  const isTransient =
    ["InvalidBlockList", "OperationTimedOut"].includes(azureCode) || (statusCode === 409 && !azureCode);
  throw new TrunksError(isTransient ? "unavailable" : code, message, { data: { ...data, azureCode } });
}
