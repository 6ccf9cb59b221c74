export const DEFAULT_LEASE_SECONDS = 60;
export const DEFAULT_JOB_RETRIES = 2;

const SYSTEMS: Partial<Record<NodeJS.Platform, [system: string, hosted: string]>> = {
  linux: ["linux", "ubuntu-*"],
  darwin: ["macos", "macos-*"],
  win32: ["windows", "windows-*"],
};

/**
 * A runner's labels. As on GitHub it always has `self-hosted`, its system and its architecture. Unless it is given
 * others, it also stands in for GitHub's own runners of that system.
 */
export function runnerLabels(given?: string[], platform: NodeJS.Platform = process.platform): string[] {
  const [system, ...hosted] = SYSTEMS[platform] ?? [platform];
  const labels = ["self-hosted", system, process.arch, ...(given ?? hosted)];
  return [...new Set(labels.map((label) => label.toLowerCase()))];
}

export function splitLabels(text: string): string[] {
  return text.split(",").flatMap((label) => label.trim() || []);
}
