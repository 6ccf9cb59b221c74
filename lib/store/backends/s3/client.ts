import { S3Client, type S3ClientConfig } from "@aws-sdk/client-s3";
import { loadConfig } from "@smithy/core/config";
import { buildQueryString, type HttpRequest, HttpResponse } from "@smithy/core/protocols";
import { messageOf, systemCode, TrunksError } from "../../../errors.ts";
import type { Location } from "../../location.ts";
import { type BackendContext, httpFault, systemFault } from "../backend.ts";
import { HttpTransport, headersOf } from "../http.ts";
import { chainFault, credentialsConfig } from "./credentials.ts";
import type { S3Target } from "./presets.ts";

/** Error codes that are worth a retry, although their HTTP status suggests otherwise. */
const TRANSIENT = [
  "RequestTimeout",
  "IncompleteBody",
  "BadDigest",
  "ConditionalRequestConflict",
  "OperationAborted",
  "NoSuchUpload",
  // The SDK takes the time from the refusal, so the next attempt is right.
  "RequestTimeTooSkewed",
];
const DENIED = ["ExpiredToken", "InvalidToken", "TokenRefreshRequired", "AuthorizationHeaderMalformed"];

/** A slow request answers 200 at once and may fail in its body. The SDK calls each such failure a 503. */
const TRUE_STATUS: Record<string, number> = {
  AccessDenied: 403,
  NoSuchUpload: 404,
  ConditionalRequestConflict: 409,
  PreconditionFailed: 412,
};

const EXPLANATIONS: Record<string, string> = {
  NoSuchBucket: "the bucket does not exist",
  InvalidAccessKeyId: "the access key is not known",
  SignatureDoesNotMatch: "the secret key is wrong",
  AccessDenied: "permission denied",
  ExpiredToken: "the session token has expired",
  RequestTimeTooSkewed: "this machine's clock is wrong",
  PermanentRedirect: "the bucket is in another region",
};

/** The shape of whatever the SDK throws once it has had a reply. */
interface ReplyError {
  name?: string;
  Code?: string;
  $metadata?: { httpStatusCode?: number };
  $response?: { statusCode?: number; headers?: Record<string, string> };
}

/** The SDK's client, making one attempt at each request and failing with a `TrunksError`. */
export class S3Connection {
  private client: S3Client;
  private readonly transport: HttpTransport;
  private readonly config: S3ClientConfig;

  constructor(
    private readonly location: Location,
    target: S3Target,
    context: BackendContext,
  ) {
    // This warning is meant for those who bundle the SDK, and would be printed during every `git push`.
    process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= "true";
    const { profile } = location.settings;
    // Left to itself the SDK would ask the instance metadata service for a region, and wait for it on every laptop.
    const configuredRegion = { environmentVariableSelector: () => undefined, default: "us-east-1" };
    this.transport = new HttpTransport(context);
    const send = (request: HttpRequest): Promise<{ response: HttpResponse }> => handle(this.transport, request);
    this.config = {
      endpoint: target.endpoint,
      // `withAwsEndpoint` has read them, from the right profile.
      ignoreConfiguredEndpointUrls: true,
      region:
        target.region ??
        loadConfig<string>({ ...configuredRegion, configFileSelector: ({ region }) => region }, { profile }),
      forcePathStyle: target.pathStyle,
      profile,
      ...credentialsConfig(location, context, send),
      requestHandler: { handle: send },
      maxAttempts: 1,
      retryMode: "standard",
      defaultsMode: "legacy",
      cacheMiddleware: true,
      expectContinueHeader: false,
      // Many S3-compatible stores reject the newer checksums.
      requestChecksumCalculation: "WHEN_REQUIRED",
      responseChecksumValidation: "WHEN_REQUIRED",
      ...(target.endpoint && { useFipsEndpoint: false, useDualstackEndpoint: false }),
    };
    this.client = new S3Client(this.config);
  }

  /** Follows a bucket to its region, and remembers it. */
  async send<Output>(request: (client: S3Client) => Promise<Output>): Promise<Output> {
    const { client } = this;
    try {
      return await request(client);
    } catch (error) {
      const { statusCode = 0, headers } = (error as ReplyError).$response ?? {};
      const region = [301, 307, 400].includes(statusCode) ? headers?.["x-amz-bucket-region"] : undefined;
      if (!region || !/^[\w-]+$/.test(region) || region === (await client.config.region())) throw this.fault(error);
      if (this.client === client) this.client = new S3Client({ ...this.config, region });
      return request(this.client).catch((again) => Promise.reject(this.fault(again)));
    }
  }

  close(): Promise<void> {
    return this.transport.close();
  }

  /** `data.status` and `data.s3Code` of the result say how the server answered. */
  private fault(error: unknown): TrunksError {
    if (error instanceof TrunksError) return error;
    const { name = "", Code, $metadata, $response } = error as ReplyError;
    if (/^(Credentials|Token)ProviderError$/.test(name)) return chainFault(this.location, error);
    const given = $response?.statusCode ?? $metadata?.httpStatusCode;
    const status = given === 503 ? (TRUE_STATUS[Code ?? ""] ?? given) : given;
    if (status === undefined || systemCode(error)?.startsWith("E")) return systemFault(error);
    if (status < 300) return new TrunksError("unavailable", "the reply was not S3's");
    const s3Code = Code ?? "";
    const reason = s3Code
      ? `${EXPLANATIONS[s3Code] ?? messageOf(error).slice(0, 300)}: ${s3Code}`
      : "the request failed";
    const { code, message } = httpFault(status, reason);
    const isTransient = TRANSIENT.includes(s3Code) || (status === 409 && !s3Code);
    const named = isTransient ? "unavailable" : DENIED.includes(s3Code) ? "denied" : code;
    return new TrunksError(named, message, { data: { status, s3Code } });
  }
}

async function handle(transport: HttpTransport, request: HttpRequest): Promise<{ response: HttpResponse }> {
  const { protocol, hostname, port, method, path, headers, body } = request;
  const query = buildQueryString(request.query ?? {});
  const url = `${protocol}//${hostname}${port ? `:${port}` : ""}${path}${query && `?${query}`}`;
  const reply = await transport.send({ method, url, headers, body });
  return { response: new HttpResponse({ statusCode: reply.statusCode ?? 0, headers: headersOf(reply), body: reply }) };
}
