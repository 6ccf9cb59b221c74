import { TrunksError } from "../../../errors.ts";
import type { Location } from "../../location.ts";
import { isOn, type StoreSettings } from "../../settings.ts";

/** Where the requests for a location go. */
export interface S3Target {
  bucket: string;
  prefix: string;
  /** Absent for AWS itself. */
  endpoint?: string;
  /** Absent if the region comes from the AWS configuration. */
  region?: string;
  pathStyle: boolean;
}

interface Preset {
  /** The variables that hold its keys. */
  keys: string;
  region?: string;
  /** `need` gives a setting, or refuses with an example of it. */
  endpoint(need: (name: keyof StoreSettings, example: string) => string, host: string): string;
}

const PRESETS: Partial<Record<Location["scheme"], Preset>> = {
  r2: {
    keys: "R2_ACCESS_KEY_ID and R2_SECRET_ACCESS_KEY",
    region: "auto",
    endpoint: (need) => `https://${need("account_id", "ID")}.r2.cloudflarestorage.com`,
  },
  tigris: {
    keys: "TIGRIS_ACCESS_KEY_ID and TIGRIS_SECRET_ACCESS_KEY",
    region: "auto",
    endpoint: () => "https://t3.storage.dev",
  },
  wasabi: {
    keys: "WASABI_ACCESS_KEY_ID and WASABI_SECRET_ACCESS_KEY",
    region: "us-east-1",
    endpoint: (need) => `https://s3.${need("region", "eu-central-1")}.wasabisys.com`,
  },
  spaces: {
    keys: "SPACES_ACCESS_KEY_ID and SPACES_SECRET_ACCESS_KEY",
    endpoint: (need) => `https://${need("region", "nyc3")}.digitaloceanspaces.com`,
  },
  b2: {
    keys: "B2_KEY_ID and B2_APPLICATION_KEY",
    endpoint: (need) => `https://s3.${need("region", "us-west-004")}.backblazeb2.com`,
  },
  minio: {
    keys: "MINIO_ROOT_USER and MINIO_ROOT_PASSWORD",
    region: "us-east-1",
    // On a port of its own MinIO speaks plain HTTP, unless it was given a certificate.
    endpoint: (_need, host) => `${/:(?!443$)\d+$/.test(host) ? "http" : "https"}://${host}`,
  },
};

export function targetOf({ scheme, host, path, settings }: Location): S3Target {
  const [bucket = "", ...prefix] = [...(scheme === "minio" ? [] : [host]), ...path.split("/")];
  // AWS reserves these endings for directory buckets and their access points.
  if (/--xa?-s3$/.test(bucket)) {
    const reason = "S3 Express One Zone (a directory bucket) is not supported, because it does not list keys in order";
    throw new TrunksError("unsupported", `${reason}. Use a general purpose bucket`);
  }
  const preset = PRESETS[scheme];
  const named = /\/\/s3\.([\w-]+)\.(?:backblazeb2|wasabisys|amazonaws)\.com$/.exec(settings.endpoint ?? "")?.[1];
  const region = settings.region ?? named ?? preset?.region;
  const need = (name: keyof StoreSettings, example: string): string => {
    const value = { ...settings, region }[name];
    if (value) return value;
    const ways = `--${name.replace("_", "-")} ${example}, or ${scheme}://${bucket}?${name}=${example}`;
    throw new TrunksError("invalid", `its ${name.replace("_", " ")} is not set. Give ${ways}`);
  };
  const endpoint = settings.endpoint ?? preset?.endpoint(need, host);
  // Few servers have a host name for each bucket. These providers ask for virtual-hosted addressing.
  const isVirtualHosted =
    !endpoint || /[./](amazonaws\.com|storage\.dev|tigris\.dev|digitaloceanspaces\.com)$/.test(endpoint);
  return {
    bucket,
    prefix: prefix.join("/"),
    endpoint,
    region: region ?? (preset && "us-east-1"),
    pathStyle: settings.path_style ? isOn(settings.path_style) : !isVirtualHosted,
  };
}

/** The variables that hold a scheme's keys. */
export function keyVariables(scheme: Location["scheme"]): string {
  return PRESETS[scheme]?.keys ?? "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY";
}
