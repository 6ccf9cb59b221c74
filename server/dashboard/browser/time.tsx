import type { JSX } from "preact";
import { useEffect, useState } from "preact/hooks";

const UNITS: [Intl.RelativeTimeFormatUnit, number][] = [
  ["year", 365 * 86_400],
  ["month", 30 * 86_400],
  ["day", 86_400],
  ["hour", 3600],
  ["minute", 60],
];

const relative = new Intl.RelativeTimeFormat("en");

function useNow(everyMs: number | undefined): number {
  const [, tick] = useState(0);
  useEffect(() => {
    const timer = everyMs && setInterval(() => tick(Date.now()), everyMs);
    return () => clearInterval(timer);
  }, [everyMs]);
  return Date.now();
}

/** "3 minutes ago", or "in 90 days". */
export function When({ time }: { time: string }): JSX.Element {
  const seconds = (Date.parse(time) - useNow(30_000)) / 1000;
  const [unit, size = 1] = UNITS.find(([, size]) => Math.abs(seconds) >= size) ?? [];
  return (
    <time dateTime={time} title={new Date(time).toLocaleString()}>
      {unit ? relative.format(Math.round(seconds / size), unit) : "just now"}
    </time>
  );
}

interface Span {
  started_at: string | null;
  completed_at: string | null;
}

/** Shows a duration, which keeps ticking until there is an end time. */
export function Duration({ of: { started_at, completed_at } }: { of: Span }): JSX.Element | null {
  const now = useNow(started_at && !completed_at ? 1000 : undefined);
  if (!started_at) return null;
  const end = completed_at ? Date.parse(completed_at) : now;
  const seconds = Math.max(Math.round((end - Date.parse(started_at)) / 1000), 0);
  const [hours, minutes] = [Math.floor(seconds / 3600), Math.floor(seconds / 60) % 60];
  const text = hours > 0 ? `${hours}h ${minutes}m` : `${minutes > 0 ? `${minutes}m ` : ""}${seconds % 60}s`;
  return <span class="duration">{text}</span>;
}
