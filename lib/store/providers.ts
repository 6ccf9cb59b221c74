import type { Scheme } from "./schemes.ts";
import type { Env, SettingName, StoreSettings } from "./settings.ts";

/** What the URLs of one scheme look like. */
export interface Provider {
  example: string;
  /** What a URL must name, in order: first its host, then the leading parts of its path. The rest is a prefix. */
  names: readonly string[];
  settings: readonly SettingName[];
  /** Where `user:password@` goes. `user` stays in the URL. */
  login?: readonly [user: SettingName | "user", password: SettingName];
  /** Reads the provider's own environment variables, which have the lowest precedence. */
  defaults?(env: Env): StoreSettings;
}

const COMMON = ["timeout", "retries", "single_writer"] as const;
const S3 = [
  ...COMMON,
  "endpoint",
  "region",
  "path_style",
  "profile",
  "access_key",
  "secret_key",
  "session_token",
] as const;

function s3Like(example: string, defaults: (env: Env) => StoreSettings): Provider {
  return { example, names: ["bucket"], settings: S3, login: ["access_key", "secret_key"], defaults };
}

function variablesOf(provider: string): (env: Env) => StoreSettings {
  return (env) => ({
    access_key: env[`${provider}_ACCESS_KEY_ID`],
    secret_key: env[`${provider}_SECRET_ACCESS_KEY`],
    region: env[`${provider}_REGION`],
  });
}

const POSTGRES: Provider = {
  example: "postgres://user@host/database/path",
  names: ["host", "database"],
  settings: [
    ...COMMON,
    "password",
    "schema",
    "sslmode",
    "sslrootcert",
    "sslcert",
    "sslkey",
    "channel_binding",
    "application_name",
    "options",
  ],
  login: ["user", "password"],
  defaults: (env) => ({
    password: env.PGPASSWORD,
    sslmode: env.PGSSLMODE,
    sslrootcert: env.PGSSLROOTCERT,
    sslcert: env.PGSSLCERT,
    sslkey: env.PGSSLKEY,
    application_name: env.PGAPPNAME,
    options: env.PGOPTIONS,
  }),
};

export const PROVIDERS: Record<Scheme, Provider> = {
  local: { example: "local:///srv/code", names: [], settings: COMMON },
  file: { example: "file:///mnt/share", names: [], settings: COMMON },
  memory: { example: "memory://name", names: ["name"], settings: COMMON },
  s3: s3Like("s3://bucket/path", (env) => ({
    endpoint: env.AWS_ENDPOINT_URL_S3 || env.AWS_ENDPOINT_URL,
    region: env.AWS_REGION || env.AWS_DEFAULT_REGION,
    access_key: env.AWS_ACCESS_KEY_ID,
    secret_key: env.AWS_SECRET_ACCESS_KEY,
    session_token: env.AWS_SESSION_TOKEN,
  })),
  r2: {
    ...s3Like("r2://bucket/path", (env) => ({ ...variablesOf("R2")(env), account_id: env.R2_ACCOUNT_ID })),
    settings: [...S3, "account_id"],
  },
  tigris: s3Like("tigris://bucket/path", variablesOf("TIGRIS")),
  wasabi: s3Like("wasabi://bucket/path", variablesOf("WASABI")),
  spaces: s3Like("spaces://bucket/path", variablesOf("SPACES")),
  b2: s3Like("b2://bucket/path", (env) => ({
    access_key: env.B2_KEY_ID,
    secret_key: env.B2_APPLICATION_KEY,
    region: env.B2_REGION,
  })),
  minio: {
    ...s3Like("minio://host:9000/bucket/path", (env) => ({
      access_key: env.MINIO_ROOT_USER,
      secret_key: env.MINIO_ROOT_PASSWORD,
    })),
    names: ["host", "bucket"],
  },
  azure: {
    example: "azure://account/container/path",
    names: ["account", "container"],
    settings: [...COMMON, "endpoint", "account_key", "sas_token", "connection_string"],
    defaults: (env) => ({
      account_key: env.AZURE_STORAGE_KEY,
      sas_token: env.AZURE_STORAGE_SAS_TOKEN,
      connection_string: env.AZURE_STORAGE_CONNECTION_STRING,
    }),
  },
  gcs: {
    example: "gcs://bucket/path",
    names: ["bucket"],
    settings: [...COMMON, "endpoint", "key_file", "credentials"],
    defaults: (env) => ({
      endpoint: env.STORAGE_EMULATOR_HOST?.replace(/^(?!https?:)(?=.)/, "http://"),
      key_file: env.GOOGLE_APPLICATION_CREDENTIALS,
    }),
  },
  sftp: {
    example: "sftp://user@host:22/path",
    names: ["host"],
    settings: [...COMMON, "password", "ssh_key", "private_key", "passphrase", "known_hosts", "host_key"],
    login: ["user", "password"],
  },
  job: { example: "job://127.0.0.1:4000", names: ["host"], settings: [...COMMON, "token"] },
  postgres: POSTGRES,
  postgresql: POSTGRES,
};
