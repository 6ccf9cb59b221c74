/** What went wrong, for programs. A code keeps its meaning in every release. */
export type ErrorCode =
  /** An argument, URL, name or file that cannot be used as given. */
  | "invalid"
  /** A command called the wrong way. */
  | "usage"
  /** The repo, ref, file, run, profile or bucket does not exist. */
  | "not_found"
  | "already_exists"
  /** The credentials are missing or wrong, or lack a permission. */
  | "denied"
  /** A fault that may pass: no connection, a timeout, throttling, a server error. The only kind that is retried. */
  | "unavailable"
  /** The store refused for a reason that will not pass by itself, such as a full disk. */
  | "storage_failed"
  /** A store, a version of a format or a feature that we cannot work with. */
  | "unsupported"
  /** Stored bytes are missing or are not what was written. */
  | "damaged"
  /** Someone else changed the same thing first. */
  | "conflict"
  /** A rule of the repo forbids the change, such as branch protection. */
  | "rejected"
  /** The store went away during a write, so the change may have landed or not. */
  | "outcome_unknown"
  /** The change is on the primary, but a mirror lacks it. */
  | "mirror_behind"
  /** A stated limit of size, count or depth was passed. */
  | "limit_exceeded"
  | "timed_out"
  | "git_failed"
  | "github_failed";

export interface ErrorDetails {
  /** Facts that a program may act on, such as the `paths` of a conflict. */
  data?: Record<string, unknown>;
  cause?: unknown;
}

/**
 * A failure that the user can act on. The message says what failed, where, and what to do. It is printed after a colon,
 * so it begins in lower case, unless it begins with a name or is only for a job's log.
 */
export class TrunksError extends Error {
  override readonly name = "TrunksError";
  readonly code: ErrorCode;
  readonly data: Record<string, unknown>;

  constructor(code: ErrorCode, message: string, { data = {}, cause }: ErrorDetails = {}) {
    super(message, cause === undefined ? undefined : { cause });
    this.code = code;
    this.data = data;
  }

  /** One process may hold this class twice, from two bundles, so it is known by its name. A subclass is not. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    // biome-ignore lint/complexity/noThisInStatic: `this` is the class that is asked about.
    const { prototype } = this;
    if (!(value instanceof Error)) return false;
    return prototype === TrunksError.prototype
      ? value.name === "TrunksError"
      : Object.prototype.isPrototypeOf.call(prototype, value);
  }
}

export function hasCode(error: unknown, ...codes: ErrorCode[]): error is TrunksError {
  return error instanceof TrunksError && codes.includes(error.code);
}

/** The code of an error from Node, such as `ENOENT`. */
export function systemCode(error: unknown): string | undefined {
  return error instanceof Error && "code" in error && typeof error.code === "string" ? error.code : undefined;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** A message as our commands print it. */
export function diagnostic(message: string): string {
  return `trunks: ${message}`;
}

export function isMissing(error: unknown): boolean {
  return systemCode(error) === "ENOENT" || systemCode(error) === "ENOTDIR";
}
