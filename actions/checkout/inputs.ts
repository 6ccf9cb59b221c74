import { badInput, countInput, folderInput, listInput, switchInput, textInput } from "../step/inputs.ts";
import type { TargetInputs } from "../step/target.ts";

export interface CheckoutInputs extends TargetInputs {
  ref?: string;
  folder: string;
  /** 0 fetches the whole history. */
  depth: number;
  fetchTags: boolean;
  filter?: string;
  sparse: string[];
  cone: boolean;
  submodules: "false" | "true" | "recursive";
  clean: boolean;
  cache: boolean;
  persistCredentials: boolean;
  showProgress: boolean;
  safeDirectory: boolean;
  lfs: boolean;
  serverUrl?: string;
  token?: string;
  hasSshKey: boolean;
}

export function readCheckoutInputs(): CheckoutInputs {
  const sparse = listInput("sparse-checkout", /\n/);
  const submodules = textInput("submodules")?.toLowerCase() ?? "false";
  if (submodules !== "false" && submodules !== "true" && submodules !== "recursive") {
    throw badInput("submodules", "true, false or recursive");
  }
  return {
    storage: textInput("storage"),
    repository: textInput("repository"),
    ref: textInput("ref"),
    folder: folderInput("path"),
    depth: countInput("fetch-depth", 1),
    fetchTags: switchInput("fetch-tags", false),
    filter: textInput("filter") ?? (sparse.length > 0 ? "blob:none" : undefined),
    sparse,
    cone: switchInput("sparse-checkout-cone-mode", true),
    submodules,
    clean: switchInput("clean", true),
    cache: switchInput("cache", false),
    persistCredentials: switchInput("persist-credentials", true),
    showProgress: switchInput("show-progress", true),
    safeDirectory: switchInput("set-safe-directory", true),
    lfs: switchInput("lfs", false),
    serverUrl: textInput("github-server-url"),
    token: textInput("token"),
    hasSshKey: textInput("ssh-key") !== undefined,
  };
}
