/** Aborts `first` on the first SIGINT or SIGTERM, and `second` on the next. A third ends the process at once. */
export function abortInTwoStages(announce: (isSecond: boolean) => void): { first: AbortSignal; second: AbortSignal } {
  const [first, second] = [new AbortController(), new AbortController()];
  const onSignal = (): void => {
    if (second.signal.aborted) process.exit(1);
    announce(first.signal.aborted);
    (first.signal.aborted ? second : first).abort();
  };
  process.on("SIGTERM", onSignal).on("SIGINT", onSignal);
  return { first: first.signal, second: second.signal };
}
