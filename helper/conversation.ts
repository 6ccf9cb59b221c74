import { TrunksError } from "../lib/errors.ts";
import { type GitIdentity, gitIdentity } from "../lib/git/identity.ts";
import { openLocalRepository, type Repository } from "../lib/git/repository.ts";
import { advertisedRefs } from "../lib/objects/repo-view.ts";
import { fetchableState } from "../lib/pulls/refs.ts";
import {
  fetchFollowedTags,
  fetchIntoRepository,
  findLostWork,
  guardFetch,
  requireFormat,
  type TrunkRepo,
  type TrunkState,
  Writer,
} from "../lib/trunk/index.ts";
import type { Channel } from "./channel.ts";
import { type FetchSettings, readFetchSettings } from "./fetch-settings.ts";
import { LfsWarning } from "./lfs.ts";
import { defaultOptions, setOption } from "./options.ts";
import { meter } from "./progress.ts";
import { answerPush } from "./push.ts";
import type { Remote } from "./remote.ts";

const CAPABILITIES = ["option", "fetch", "push", "stateless-connect", "check-connectivity", "object-format"];

/** Answers Git's commands, as in gitremote-helpers(7), until it has no more. */
export async function serveGit(remote: Remote, channel: Channel): Promise<void> {
  const conversation = new HelperSession(remote, channel);
  for (let line = await channel.read(); line; line = await channel.read()) await conversation.answer(line);
  await conversation.end();
}

/** One run of the helper. Reads of the storage and of the local repository start early, so that they overlap. */
class HelperSession {
  readonly #remote: Remote;
  readonly #channel: Channel;
  readonly #options = defaultOptions();
  readonly #lfs = new LfsWarning();
  readonly #repository = once(() => openLocalRepository());
  readonly #settings = once((): Promise<FetchSettings> => readFetchSettings(this.#repository()));
  readonly #pusher = once((): Promise<GitIdentity> => gitIdentity());
  readonly #stateToFetch = once(async (): Promise<TrunkState> => {
    await this.#remote.read((trunk) => trunk.require({ lookahead: 3 }));
    return fetchableState(this.#trunk);
  });
  #awaitsPush = false;
  #isPush = false;

  constructor(remote: Remote, channel: Channel) {
    this.#remote = remote;
    this.#channel = channel;
  }

  get #trunk(): TrunkRepo {
    return this.#remote.trunk;
  }

  async answer(line: string): Promise<void> {
    const [command] = line.split(" ", 1);
    if (command === "capabilities") this.#channel.write([...CAPABILITIES, ""]);
    else if (command === "option") this.#channel.write([setOption(this.#options, line.slice("option ".length))]);
    else if (command === "stateless-connect") await this.#connect(line);
    else if (line === "list") await this.#list();
    else if (line === "list for-push") await this.#listForPush();
    else if (command === "fetch" || command === "push") await this.#batch(command, line);
    else throw new TrunksError("unsupported", `Git sent a command that this helper does not know: ${line}`);
  }

  /** Git sends no `push` command if it has nothing to push. Mirrors that are behind must catch up even then. */
  async end(): Promise<void> {
    const { state, storage } = this.#trunk;
    if (this.#awaitsPush && state.status === "live" && storage.mirrors.canOpen) {
      await Writer.open(this.#trunk);
    }
    // This comes last, because the push may have brought the lost work back.
    const lost = this.#isPush ? await findLostWork(this.#trunk).catch(() => undefined) : undefined;
    if (!lost?.isGivenUp) warn(lost?.message);
  }

  async #guardFetch(): Promise<void> {
    // `git ls-remote` needs no repository.
    warn(await guardFetch(this.#trunk, () => this.#repository().catch(() => undefined)));
  }

  async #connect(line: string): Promise<void> {
    if (!line.endsWith(" git-upload-pack")) return this.#channel.write(["fallback"]);
    // `git ls-remote` needs no repository.
    const [{ refs }, settings] = await Promise.all([this.#stateToFetch(), this.#settings().catch(() => undefined)]);
    // Only protocol 2 can name the default branch of an empty repo.
    if (!this.#options.selective && !settings?.selective && refs.size > 0) return this.#channel.write(["fallback"]);
    const { serveUpload } = await import("../lib/objects/upload/serve.ts");
    this.#channel.write([""]);
    await serveUpload(
      {
        state: await this.#stateToFetch(),
        reader: () => this.#trunk.reader(),
        beforeListing: () => this.#guardFetch(),
      },
      this.#channel.rest(),
      this.#channel.output,
    );
  }

  async #list(): Promise<void> {
    const state = await this.#stateToFetch();
    await this.#guardFetch();
    const lines = [`:object-format ${state.objectFormat}`];
    if (state.defaultBranch && state.refs.has(state.defaultBranch)) lines.push(`@${state.defaultBranch} HEAD`);
    for (const [name, { id, peeled }] of advertisedRefs(state)) {
      lines.push(`${id} ${name}`);
      if (peeled) lines.push(`${peeled} ${name}^{}`);
    }
    this.#channel.write([...lines, ""]);
  }

  async #listForPush(): Promise<void> {
    const reading = this.#remote.read((trunk) => trunk.refresh());
    void this.#pusher();
    const [state, { objectFormat }] = await Promise.all([
      reading,
      this.#repository(),
      this.#lfs.checkRepository(this.#repository()),
    ]);
    if (state.status === "deleted" || state.status === "trashed") await this.#trunk.require();
    requireFormat(this.#trunk, objectFormat);
    const refs = advertisedRefs(state).map(([name, { id }]) => `${id} ${name}`);
    this.#channel.write([`:object-format ${objectFormat}`, ...refs, ""]);
    this.#awaitsPush = true;
    this.#isPush = true;
  }

  async #batch(command: "fetch" | "push", first: string): Promise<void> {
    this.#awaitsPush = false;
    const lines = await this.#channel.readBatch(first);
    if (!lines) return;
    const [trunk, options, repository] = [this.#trunk, this.#options, await this.#repository()];
    const answers =
      command === "push"
        ? await answerPush(
            { trunk, url: this.#remote.url, repository, options, lfs: this.#lfs, pusher: await this.#pusher() },
            lines,
          )
        : await this.#fetch(repository, lines);
    this.#channel.write([...answers, ""]);
  }

  async #fetch(repository: Repository, lines: readonly string[]): Promise<string[]> {
    const { selective, cloning, checkConnectivity, refetch, progress } = this.#options;
    const [settings, { objectFormat }] = await Promise.all([this.#settings(), this.#stateToFetch()]);
    if (selective || settings.selective) {
      throw new TrunksError(
        "unsupported",
        "shallow and partial clones need Git's protocol 2: git config protocol.version 2",
      );
    }
    const wants = lines.map((line) => line.split(" ")[1] ?? "");
    // A clone learns its object format from us, after we first looked at it.
    const target = cloning ? { ...repository, objectFormat } : repository;
    const [{ connected }] = await Promise.all([
      fetchIntoRepository(this.#trunk, target, wants, {
        cloning: checkConnectivity,
        fsck: settings.fsck,
        refetch,
        progress: progress ? meter : undefined,
      }),
      // Caching this now saves the first push from this clone a request.
      cloning ? this.#trunk.copyId().catch(() => {}) : undefined,
    ]);
    // After a fetch, Git asks again for the tags that it can follow. After a single-branch clone it does not.
    if (cloning && this.#options.followTags) {
      await fetchFollowedTags(this.#trunk, target, new Set(wants), { fsck: settings.fsck });
    }
    return connected ? [`lock ${connected}`, "connectivity-ok"] : [];
  }
}

function warn(message: string | undefined): void {
  if (message) console.error(`trunks: warning: ${message}`);
}

/** Starts `work` on the first call and shares its result. A failure is thrown only where the result is awaited. */
function once<Result>(work: () => Promise<Result>): () => Promise<Result> {
  let started: Promise<Result> | undefined;
  return () => {
    started ??= work();
    started.catch(() => {});
    return started;
  };
}
