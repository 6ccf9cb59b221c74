/** Calls `listener` when the signal fires, or now if it has. Returns a function that stops listening. */
export function onAbort(signal: AbortSignal | undefined, listener: () => void): () => void {
  if (signal?.aborted) listener();
  else signal?.addEventListener("abort", listener);
  return () => signal?.removeEventListener("abort", listener);
}

/** A timer set for longer than this would fire at once. */
const LONGEST_DELAY = 2 ** 31 - 1;

/** Calls `listener` after that many minutes, if there is a limit. Returns a function that cancels the timer. */
export function afterMinutes(minutes: number | undefined, listener: () => void): () => void {
  const timer = minutes && minutes > 0 ? setTimeout(listener, Math.min(minutes * 60_000, LONGEST_DELAY)) : undefined;
  return () => clearTimeout(timer);
}
