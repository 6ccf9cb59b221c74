import { formatBytes } from "../lib/text.ts";
import type { ProgressListener } from "../lib/trunk/index.ts";

const REDRAW_MS = 250;

/** A meter on stderr in the manner of Git's. */
export function meter(title: string): ProgressListener {
  const started = performance.now();
  let drawn = started;
  let ended = false;
  return (done, total) => {
    const now = performance.now();
    if (ended || (done < total && now - drawn < REDRAW_MS)) return;
    [drawn, ended] = [now, done >= total];
    const percent = String(ended ? 100 : Math.floor((100 * done) / total)).padStart(3);
    const rate = formatBytes(Math.round(done / Math.max((now - started) / 1000, 0.001)));
    const line = `${title}: ${percent}% (${formatBytes(done)}/${formatBytes(total)}) | ${rate}/s`;
    process.stderr.write(ended ? `${line}, done.\n` : `${line}   \r`);
  };
}
