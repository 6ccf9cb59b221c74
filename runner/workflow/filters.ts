import { patternMatcher } from "../../lib/patterns.ts";
import type { TriggerFilter } from "./model.ts";

export type ChangedPaths = () => Promise<readonly string[] | undefined>;

export function passesFilter({ key, patterns }: TriggerFilter): (name: string) => boolean {
  const matches = patternMatcher(patterns);
  return (name) => matches(name) !== key.endsWith("-ignore");
}

export function describeFilter({ key, patterns }: TriggerFilter): string {
  return `${key}: [${patterns.slice(0, 10).join(", ")}${patterns.length > 10 ? ", …" : ""}]`;
}

/** As on GitHub, an event whose changes are not known passes. */
export async function whyPathsAreIgnored(
  paths: TriggerFilter | undefined,
  changedPaths: ChangedPaths,
): Promise<string | undefined> {
  const changed = paths && (await changedPaths());
  if (!paths || !changed || changed.some(passesFilter(paths))) return undefined;
  return changed.length === 0
    ? `it filters by ${paths.key}, and no file changed`
    : `every changed file is left out by ${describeFilter(paths)}`;
}
