import { hasCode, TrunksError } from "../errors.ts";
import { publicUrl } from "../store/location.ts";
import { notAtomicError, type ProbeReport, probe } from "../store/probe.ts";
import { scope } from "../store/scope.ts";
import type { Env } from "../store/settings.ts";
import { locationInEnvironment, variableName } from "./environment.ts";
import {
  checkProfileName,
  findProfile,
  listProfiles,
  locationOf,
  openProfile,
  type Profile,
  publicAddress,
  saveProfile,
} from "./profiles.ts";

/** Probes the storage with `singleWriter` off, since that would hide a missing create-if-absent. */
export async function probeProfile(profile: Profile, env: Env = process.env): Promise<ProbeReport> {
  const store = await openProfile({ ...profile, singleWriter: false }, env);
  try {
    return await probe(scope(store, "trunks"));
  } catch (error) {
    if (!(error instanceof TrunksError)) throw error;
    const message = error.message.replace(/trunks\/\.probe\/\S+/, "a test key");
    throw new TrunksError(error.code, message, { data: error.data });
  } finally {
    await store.close();
  }
}

/** What is known of a storage that can be read but refuses writes. */
export interface ReadOnlyReport {
  create: null;
  milliseconds: Pick<ProbeReport["milliseconds"], "list">;
  /** Why the write failed. */
  refusal: string;
}

/** Like `probeProfile`, but accepts a storage that exists and can be listed, and only refuses writes. */
export async function probeAllowingReadOnly(
  profile: Profile,
  env: Env = process.env,
): Promise<ProbeReport | ReadOnlyReport> {
  try {
    return await probeProfile(profile, env);
  } catch (error) {
    if (!hasCode(error, "denied") || !error.data.isReadable) throw error;
    // A folder that does not exist and cannot be made is a mistyped path, which must not pass for an empty storage.
    const store = await openProfile({ ...profile, probed: true }, env);
    const started = performance.now();
    await store
      .list("trunks/", { folders: true, limit: 1 })
      .catch(() => Promise.reject(error))
      .finally(() => store.close());
    return { create: null, milliseconds: { list: Math.round(performance.now() - started) }, refusal: error.message };
  }
}

/** Throws if the storage, as probed, cannot do what the profile wants of it. */
export function requireSuitableStorage(
  profile: Profile,
  { create }: ProbeReport | ReadOnlyReport,
  env: Env = process.env,
): void {
  if (create === "atomic" || create === null || profile.mirrorOf || profile.singleWriter) return;
  throw notAtomicError(publicAddress(profile, env), create);
}

/** Probes a storage and saves its profile. Adding the same place again replaces its settings, such as its keys. */
export async function addProfile(profile: Profile, env: Env = process.env): Promise<ProbeReport | ReadOnlyReport> {
  checkProfileName(profile.name);
  await requireFreeName(profile, env);
  await requireDistinctLocation(profile, env);
  // Whoever can push to the primary must be able to write to its mirrors, or every push would fail.
  const mustWrite = profile.mirrorOf && !(await findProfile(profile.mirrorOf, env))?.readOnly;
  const report = await (mustWrite ? probeProfile : probeAllowingReadOnly)(profile, env);
  requireSuitableStorage(profile, report, env);
  await saveProfile({ ...profile, readOnly: report.create === null }, env);
  return report;
}

async function requireFreeName(profile: Profile, env: Env): Promise<void> {
  const { name } = profile;
  const existing = await findProfile(name, env);
  if (!existing) return;
  const nameless = (from: Profile): string => publicUrl(locationOf({ ...from, name: "" }, env));
  const isSamePlace =
    nameless(existing) === nameless(profile) ||
    publicAddress(existing, env) === publicAddress({ ...profile, name: "" }, env);
  if (isSamePlace && existing.mirrorOf === profile.mirrorOf) return;
  const role = existing.mirrorOf ? `a mirror of "${existing.mirrorOf}"` : "a primary";
  const remedy = locationInEnvironment(name, env)
    ? `unset ${variableName(name, "url")}`
    : `first run: trunks storage remove ${name}`;
  const taken = `the storage "${name}" exists already, as ${role} at ${existing.url}.`;
  throw new TrunksError("already_exists", `${taken} Choose another name, or ${remedy}`);
}

async function requireDistinctLocation(profile: Profile, env: Env): Promise<void> {
  if (!profile.mirrorOf) return;
  const address = publicAddress(profile, env);
  const duplicate = (await listProfiles(env)).find(
    (other) => other.name !== profile.name && publicAddress(other, env) === address,
  );
  if (!duplicate) return;
  const taken = `${address} is the storage "${duplicate.name}" already.`;
  throw new TrunksError("invalid", `${taken} A mirror needs a place of its own.`);
}
