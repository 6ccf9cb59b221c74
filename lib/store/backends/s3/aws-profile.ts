import { loadConfig } from "@smithy/core/config";
import { TrunksError } from "../../../errors.ts";
import type { Location } from "../../location.ts";
import { checkSettings } from "../../resolve.ts";
import { mergeSettings } from "../../settings.ts";

/** A section of `~/.aws/config`. A nested setting has a name like `s3.endpoint_url`. */
type Section = Record<string, string | undefined>;

const PATH_STYLES: Section = { path: "true", virtual: "false" };

/**
 * Fills in the endpoint of an `s3://` location from the AWS configuration. The SDK would find one itself, but only in
 * the default profile, and would then address it as it does AWS, with the bucket in the host name.
 */
export async function withAwsEndpoint(location: Location): Promise<Location> {
  const { scheme, settings } = location;
  if (scheme !== "s3" || settings.endpoint) return location;
  const { profile, sections } = await readAwsProfile(settings.profile);
  const { env } = process;
  const isIgnored = env.AWS_IGNORE_CONFIGURED_ENDPOINT_URLS || profile.ignore_configured_endpoint_urls;
  if (isIgnored?.toLowerCase() === "true") return location;

  const services = profile.services ? sections[`services.${profile.services}`] : {};
  if (!services) throw new TrunksError("invalid", `the AWS configuration has no [services ${profile.services}]`);
  const url = env.AWS_ENDPOINT_URL_S3 || env.AWS_ENDPOINT_URL || services["s3.endpoint_url"] || profile.endpoint_url;
  if (!url) return location;
  const found = { endpoint: url.replace(/\/+$/, ""), path_style: PATH_STYLES[profile["s3.addressing_style"] ?? ""] };
  try {
    checkSettings(found);
  } catch {
    throw new TrunksError("invalid", "the AWS profile's endpoint_url must be a URL like https://storage.example.com");
  }
  return { ...location, settings: mergeSettings(settings, found) };
}

/** Without a name, reads the profile in `AWS_PROFILE` or the default one. */
function readAwsProfile(name?: string): Promise<{ profile: Section; sections: Record<string, Section> }> {
  return loadConfig(
    {
      environmentVariableSelector: () => undefined,
      configFileSelector: (profile, sections = {}) => ({ profile, sections }),
      default: { profile: {}, sections: {} },
    },
    { profile: name },
  )();
}
