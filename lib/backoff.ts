export interface Backoff {
  /** The delay before the first retry, and the longest delay, in milliseconds. */
  first: number;
  max: number;
  /** How much longer each delay is than the one before. Default 2. */
  factor?: number;
  /** The share of the delay, from 0 to 1, that is random, so that rivals do not retry together. Default 0. */
  jitter?: number;
}

/** How long to wait before retry number `retry`, counting from 0. With jitter, pass the world's random number. */
export function backoffDelay({ first, max, factor = 2, jitter = 0 }: Backoff, retry: number, random = 0): number {
  return Math.min(first * factor ** retry, max) * (1 - jitter + jitter * random);
}
