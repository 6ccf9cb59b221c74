import { TrunksError } from "./errors.ts";

/** JavaScript callers have no type checks, and a misspelled option must not silently send work to a default place. */
export function refuseUnknown(given: object, known: readonly string[], kind = "option"): void {
  const name = Object.keys(given).find((key) => !known.includes(key));
  if (name === undefined) return;
  throw new TrunksError("invalid", `there is no ${kind} "${name}" here. The ${kind}s are ${known.join(", ")}.`);
}
