import type { Trunks } from "../lib/sdk/index.ts";
import type { Storage } from "../lib/trunk/index.ts";
import type { RepoFlags } from "./options.ts";

/** Loads the SDK only when a command runs, so that `--help` does not wait for it. */
export async function openSdk({ storage, repo }: RepoFlags): Promise<Trunks> {
  return new (await import("./lazy-sdk.ts")).Trunks({ storage, repo });
}

export async function usingSelectedStorage<Result>(
  { storage }: Pick<RepoFlags, "storage">,
  work: (storage: Storage) => Promise<Result>,
): Promise<Result> {
  const { selectStorage, usingStorage } = await import("./lazy-trunk.ts");
  return usingStorage(await selectStorage({ storage }), work);
}
