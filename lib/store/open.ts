import { createMutex, type Mutex } from "../mutex.ts";
import { refuseUnknown } from "../options.ts";
import type { Backend, BackendContext, OpenBackend } from "./backends/backend.ts";
import { toStoreError, withValidation } from "./backends/guard.ts";
import { DEFAULT_STORE_RETRIES, retrier, withRetry } from "./backends/retry.ts";
import { type Location, parseLocation, publicUrl } from "./location.ts";
import { type Observer, observed, trace } from "./observe.ts";
import { exists } from "./operations.ts";
import { PROVIDERS } from "./providers.ts";
import { withDefaults } from "./resolve.ts";
import type { Scheme } from "./schemes.ts";
import { scope } from "./scope.ts";
import { type Env, isOn, mergeSettings, type StoreSettings, secretSettingValues } from "./settings.ts";
import type { Store } from "./store.ts";

const DEFAULT_TIMEOUT_SECONDS = 10;

export interface OpenOptions {
  /** Settings to pass outside the URL, such as `secret_key`. They override the URL's. */
  settings?: StoreSettings;
  /** Where a provider's variables are looked up. Default `process.env`. */
  env?: Env;
  /** Sees each operation when it has ended. */
  observer?: Observer;
}

type LocationOptions = Omit<OpenOptions, "settings"> &
  Partial<Pick<BackendContext, "defaultCredentials" | "established">>;
type Load = () => Promise<OpenBackend>;

const local: Load = async () => (await import("./backends/local/local.ts")).openLocalBackend;
const s3: Load = async () => (await import("./backends/s3/s3.ts")).openS3Backend;
const postgres: Load = async () => (await import("./backends/postgres/postgres.ts")).openPostgresBackend;
const memory: Load = async () => {
  const { sharedMemoryStore } = await import("./memory.ts");
  return ({ host, path }) => scope(sharedMemoryStore(host), path);
};

/** A provider's SDK is loaded only when it is used. */
const BACKENDS: Record<Scheme, Load> = {
  local,
  file: local,
  memory,
  job: async () => (await import("./backends/job.ts")).openJobBackend,
  s3,
  r2: s3,
  tigris: s3,
  wasabi: s3,
  spaces: s3,
  b2: s3,
  minio: s3,
  azure: async () => (await import("./backends/azure/azure.ts")).openAzureBackend,
  gcs: async () => (await import("./backends/gcs/gcs.ts")).openGcsBackend,
  sftp: async () => (await import("./backends/sftp/sftp.ts")).openSftpBackend,
  postgres,
  postgresql: postgres,
};

/** Opens the store at a URL such as `s3://bucket/path`. The first request is made by the first operation. */
export async function openStore(url: string, options: OpenOptions = {}): Promise<Store> {
  refuseUnknown(options, ["settings", "env", "observer"]);
  const { settings = {}, env, observer } = options;
  const location = parseLocation(url);
  refuseUnknown(settings, PROVIDERS[location.scheme].settings, "setting");
  return openLocation({ ...location, settings: mergeSettings(settings, location.settings) }, { env, observer });
}

export async function openLocation(given: Location, options: LocationOptions): Promise<Store> {
  const { env = process.env, observer, defaultCredentials = true, established = false } = options;
  const location = withDefaults(given, defaultCredentials ? env : {});
  const { settings } = location;
  const retry = retrier(Number(settings.retries ?? DEFAULT_STORE_RETRIES));
  const timeout = Number(settings.timeout ?? DEFAULT_TIMEOUT_SECONDS) * 1000;
  const url = publicUrl(location);
  const openBackend = await BACKENDS[location.scheme]();
  let backend: Backend;
  try {
    backend = await openBackend(location, { env, timeout, defaultCredentials, established, retry });
  } catch (error) {
    throw toStoreError(error, `cannot open ${url}`, url, secretSettingValues(settings));
  }

  let store = withValidation(withRetry(backend, retry), url, secretSettingValues(settings));
  if (isOn(env.TRUNKS_TRACE)) store = observed(store, trace);
  if (observer) store = observed(store, observer);
  return isOn(settings.single_writer) ? singleWriter(store) : store;
}

/** Replaces the store's create-if-absent by a check and a write, which is safe only while nobody else writes. */
function singleWriter(store: Store): Store {
  // The one writer may still race with itself, as a runner's jobs do, so creates of the same key run one at a time.
  const locks = new Map<string, { mutex: Mutex; users: number }>();
  return {
    ...store,
    create(key, body) {
      const lock = locks.get(key) ?? { mutex: createMutex(), users: 0 };
      locks.set(key, lock);
      lock.users++;
      const created = lock.mutex(async () => {
        if (await exists(store, key)) return false;
        await store.write(key, body);
        return true;
      });
      return created.finally(() => --lock.users === 0 && locks.delete(key));
    },
  };
}
