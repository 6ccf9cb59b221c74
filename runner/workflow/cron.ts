import { Cron } from "croner";

/** The lowest value of each field, and how many values it has. */
const FIELDS = [
  [0, 60],
  [0, 24],
  [1, 31],
  [1, 12],
  [0, 7],
] as const;

/** Parses the five fields of a cron. Throws if they are not valid. */
export function parseCron(cron: string, timezone?: string): Cron {
  const fields = cron.trim().split(/\s+/);
  if (fields.length !== FIELDS.length) throw new Error("it needs five fields: minute, hour, day, month, weekday");
  // The library refuses a step that is longer than its field, such as 48 hours. In cron, only its first value matches.
  const shortened = FIELDS.map(([lowest, count], index) =>
    fields[index]?.replace(/([^,/-]+)(?:-[^,/]+)?\/(\d+)/g, (whole, start: string, step: string) =>
      Number(step) < count ? whole : start.replace("*", String(lowest)),
    ),
  );
  return new Cron(shortened.join(" "), { timezone, sloppyRanges: true });
}
