import type { Command } from "commander";
import {
  addProfile,
  probeAllowingReadOnly,
  probeProfile,
  type ReadOnlyReport,
  requireSuitableStorage,
} from "../../lib/config/add.ts";
import { locationInEnvironment, variableName } from "../../lib/config/environment.ts";
import {
  checkProfileName,
  checkStorage,
  defaultProfile,
  findProfile,
  listProfiles,
  locationOf,
  type Profile,
  profileAt,
  publicAddress,
  removeProfile,
  resolveProfile,
} from "../../lib/config/profiles.ts";
import { hasCode, TrunksError } from "../../lib/errors.ts";
import { pageOf } from "../../lib/page.ts";
import { systemFolder } from "../../lib/store/folder-path.ts";
import { isFolderScheme, publicUrl } from "../../lib/store/location.ts";
import type { CreateSupport, ProbeReport } from "../../lib/store/probe.ts";
import { MASK, SETTINGS, settingEntries } from "../../lib/store/settings.ts";
import {
  type ArgumentCheck,
  asUsage,
  checked,
  type JsonFlag,
  type ListFlags,
  type NameFlag,
  nameFrom,
  requiredName,
  withJson,
  withList,
  withName,
} from "../options.ts";
import { align, complain, note, print, printList } from "../print.ts";
import { type LocationFlags, locationFromFlags, withLocationFlags } from "./flags.ts";
import { addSyncCommands, fillMirror, pingMirrors, releaseMirror, reportMirrors } from "./mirrors.ts";

type NameFlags = NameFlag & JsonFlag;

type AddFlags = NameFlags & LocationFlags & { mirror?: boolean; of?: string; singleWriter?: boolean };

/** A profile as it is shown. */
interface StorageView {
  object: "storage";
  name: string;
  backend: string;
  url: string;
  role: "primary" | "mirror";
  mirror_of: string | null;
  single_writer: boolean;
  /** It refused writes when it was added. */
  read_only: boolean;
  /** With credentials masked. */
  settings: Record<string, string>;
}

interface ProbeView {
  /** `null` for a storage that can only be read. */
  create_if_absent: CreateSupport | null;
  latency_ms: Partial<ProbeReport["milliseconds"]>;
}

const ANY_STORAGE = "the storage's name or URL (default: the primary)";

const ADD_EXAMPLES = `
Examples:
  trunks storage add primary --backend local --path ~/store
  trunks storage add primary --url s3://company-code --region eu-west-1
  trunks storage add backup --url r2://company-backup --account-id ID --mirror

Credentials given here are saved in a file that only you can read. To keep them off the command line and the disk, set
the provider's own variables, or TRUNKS_STORAGE_<NAME>_<FLAG>, as in TRUNKS_STORAGE_PRIMARY_SECRET_KEY.`;

export function addStorageCommands(program: Command): void {
  const storage = program.command("storage").description("set up the places where repos are kept");
  const named = (
    name: string,
    description: string,
    meaning: string,
    check: ArgumentCheck = checkProfileName,
  ): Command => withName(storage.command(name).description(description), meaning, check);

  const adding = named("add", "try a storage, and save it under a name", "what to call it, such as primary")
    .usage("<name> (--url <url> | --backend <type> …) [options]")
    .option("--mirror", "keep a copy of the primary here")
    .option("--of <name>", "with --mirror: which primary, if there are several", checked(checkProfileName))
    .option("--single-writer", "accept a store without create-if-absent; only one machine may write at a time");
  withJson(withLocationFlags(adding)).addHelpText("after", ADD_EXAMPLES).action(add);
  withList(storage.command("list").description("list this machine's storages")).action(list);
  withJson(named("show", "show a storage's settings, with credentials masked", ANY_STORAGE, checkStorage)).action(show);
  withJson(named("remove", "forget a storage; what it holds stays there", "the storage's name")).action(remove);
  const pinged = "the storage's name or URL (default: the primary and its mirrors)";
  withJson(named("ping", "write, read, list and race creates in a storage, and time it", pinged, checkStorage)).action(
    ping,
  );
  addSyncCommands(storage);
}

async function add(argument: string | undefined, flags: AddFlags): Promise<void> {
  const name = requiredName(argument, flags, "storage");
  const location = asUsage(() => locationFromFlags(flags));
  const profile = profileAt(name, location);
  profile.singleWriter ||= flags.singleWriter ?? false;
  if (flags.mirror || flags.of) profile.mirrorOf = await primaryFor(profile, flags.of);
  const report = await addProfile(profile);
  profile.readOnly = report.create === null;
  print({ ...viewOf(profile), ...probeViewOf(report) }, flags, (view) =>
    [`Added ${view.name} (${roleOf(view)}): ${publicAddress(profile)}`, describeProbe(view)].join("\n"),
  );
  await warnIfFragile(profile);
  if (report.create === null) complain(`warning: ${report.refusal} You can clone and fetch from it, but not push.`);
  else if (profile.mirrorOf) await fillMirror(profile);
}

async function warnIfFragile(profile: Profile): Promise<void> {
  const { scheme, path } = locationOf(profile);
  if (scheme === "memory") {
    complain("warning: this storage is for tests. What is pushed to it is gone when the push ends.");
  }
  const tree = isFolderScheme(scheme) ? (await import("../lazy-trunk.ts")).findWorkTree(systemFolder(path)) : undefined;
  if (!tree) return;
  const danger = "where git add would commit it and git clean would delete it";
  complain(`warning: this storage is inside the Git work tree ${tree.root}, ${danger}. Prefer a folder outside it.`);
}

async function primaryFor(mirror: Profile, name: string | undefined): Promise<string> {
  const primary = await (name ? resolveProfile(name) : defaultProfile()).catch((error) => {
    if (name || !hasCode(error, "usage", "not_found")) throw error;
    throw new TrunksError(
      error.code,
      "a mirror needs a primary. Add one first, or choose among several with --of NAME.",
    );
  });
  if (primary.name === "" || primary.name === mirror.name || primary.mirrorOf) {
    throw new TrunksError(
      "invalid",
      `"${mirror.name}" can only be a mirror of another storage that is a named primary.`,
    );
  }
  return primary.name;
}

async function list(flags: ListFlags): Promise<void> {
  printList(pageOf((await listProfiles()).map(viewOf), flags), flags, {
    empty: "No storage is set up. Add one: trunks storage add primary --url s3://bucket",
    columns: { NAME: ({ name }) => name, ROLE: roleOf, URL: ({ url }) => url },
  });
}

async function show(argument: string | undefined, flags: NameFlags): Promise<void> {
  print(viewOf(await resolveProfile(nameFrom(argument, flags))), flags, (view) =>
    align([
      ["name", view.name],
      ["role", roleOf(view)],
      ["backend", view.backend],
      ["url", view.url],
      ...Object.entries(view.settings),
    ]),
  );
}

async function remove(argument: string | undefined, flags: NameFlags): Promise<void> {
  const name = requiredName(argument, flags, "storage").toLowerCase();
  // A profile whose file is damaged must still be removable.
  const profile = await findProfile(name).catch(() => undefined);
  const wasMirror = await releaseMirror(name, profile);
  const wasSaved = await removeProfile(name);
  if (locationInEnvironment(name, process.env)) {
    const defined = `the storage "${name}" is defined by ${variableName(name, "url")}. Unset that to remove it.`;
    if (!wasSaved) throw new TrunksError("invalid", defined);
    note(defined);
  } else if (!wasSaved && !wasMirror) {
    throw new TrunksError("not_found", `there is no storage "${name}" on this machine. See: trunks storage list`);
  }
  print({ object: "storage", name, deleted: true }, flags, () => `Removed ${name}. What it holds is still there.`);
  await warnOfOrphans(name);
}

async function warnOfOrphans(primary: string): Promise<void> {
  // Another profile's file may be damaged, which must not fail the removal.
  const profiles = await listProfiles().catch(() => []);
  if (profiles.some(({ name }) => name === primary)) return;
  for (const { name } of profiles.filter(({ mirrorOf }) => mirrorOf === primary)) {
    complain(`warning: "${name}" is still its mirror. To push there instead, run: trunks storage promote ${name}`);
  }
}

async function ping(argument: string | undefined, flags: NameFlags): Promise<void> {
  const name = nameFrom(argument, flags);
  const profile = await resolveProfile(name);
  const report = await (profile.readOnly ? probeAllowingReadOnly : probeProfile)(profile);
  const mirrors = name ? undefined : await pingMirrors(profile);
  print({ ...viewOf(profile), ...probeViewOf(report), mirrors }, flags, (view) =>
    [
      `Reached ${view.name && `${view.name}: `}${publicAddress(profile)}`,
      describeProbe(view),
      ...(mirrors ?? []).filter(({ error }) => !error).map(({ name, url }) => `Reached its mirror ${name}: ${url}`),
    ].join("\n"),
  );
  reportMirrors(mirrors ?? []);
  requireSuitableStorage(profile, report);
}

function viewOf(profile: Profile): StorageView {
  const location = locationOf(profile);
  const settings = settingEntries(location.settings).filter(([name]) => name !== "single_writer");
  return {
    object: "storage",
    name: profile.name,
    backend: location.scheme.replace("file", "fileshare").replace("postgresql", "postgres"),
    url: publicUrl(location),
    role: profile.mirrorOf ? "mirror" : "primary",
    mirror_of: profile.mirrorOf ?? null,
    single_writer: profile.singleWriter,
    read_only: profile.readOnly ?? false,
    settings: Object.fromEntries(settings.map(([name, value]) => [name, SETTINGS[name] === "secret" ? MASK : value])),
  };
}

function roleOf({ mirror_of, single_writer, read_only }: StorageView): string {
  const role = mirror_of ? `mirror of ${mirror_of}` : "primary";
  return `${role}${single_writer ? ", single writer" : ""}${read_only ? ", read-only" : ""}`;
}

function probeViewOf({ create, milliseconds }: ProbeReport | ReadOnlyReport): ProbeView {
  return { create_if_absent: create, latency_ms: milliseconds };
}

function describeProbe({ create_if_absent, latency_ms }: ProbeView): string {
  const latencies = Object.entries(latency_ms).map(([operation, milliseconds]) => `${operation} ${milliseconds} ms`);
  return `${latencies.join(", ")}; ${create_if_absent ? `create-if-absent is ${create_if_absent}` : "it can only be read"}`;
}
