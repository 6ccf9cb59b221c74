import type { Trunks } from "../lib/sdk/index.ts";
import type { Storage } from "../lib/trunk/storage.ts";
import type { RepoFlags } from "./options.ts";

/** Loads the SDK only when a command runs, so that `--help` does not wait for it. */
export async function openSdk({ storage, repo }: RepoFlags): Promise<Trunks> {
  return new (await import("../lib/sdk/index.ts")).Trunks({ storage, repo });
}

export async function usingSelectedStorage<Result>(
  { storage }: Pick<RepoFlags, "storage">,
  work: (storage: Storage) => Promise<Result>,
): Promise<Result> {
  const [{ selectStorage }, { usingStorage }] = await Promise.all([
    import("../lib/trunk/select.ts"),
    import("../lib/trunk/open.ts"),
  ]);
  return usingStorage(await selectStorage({ storage }), work);
}
