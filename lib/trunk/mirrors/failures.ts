import { hasCode, messageOf, TrunksError } from "../../errors.ts";
import type { MirrorAddress } from "./address.ts";

/** A mirror holds entries beyond the primary's last, so it can repair the primary. */
export class MirrorAhead extends TrunksError {
  readonly mirror: MirrorAddress;

  constructor(mirror: MirrorAddress, cause: TrunksError) {
    super("conflict", describeFailure(mirror, cause), { data: { mirror: mirror.name }, cause });
    this.mirror = mirror;
  }
}

/** For a mirror that fails before anything is committed. */
export function mirrorFailure(mirror: MirrorAddress, error: unknown): TrunksError {
  const details = { data: { mirror: mirror.name }, cause: error };
  if (hasCode(error, "conflict") && error.data.isAhead) return new MirrorAhead(mirror, error);
  if (error instanceof TrunksError && (error.code === "conflict" || error.data.holdsLostEntries)) {
    // This mirror may hold the only copy of some work, so the message must not suggest removing it.
    const failure = describeFailure(mirror, error).slice(0, -1);
    return new TrunksError(error.code, `no ref has moved, because ${failure}`, details);
  }
  const remedy = `Try: trunks storage ping ${mirror.name}. If it is gone for good: trunks storage remove ${mirror.name}`;
  const code = error instanceof TrunksError ? error.code : "storage_failed";
  return new TrunksError(code, `${describeFailure(mirror, error)} No ref has moved. ${remedy}`, details);
}

/** Says which mirror failed and how. */
export function describeFailure({ name, address }: MirrorAddress, error: unknown): string {
  const verb = hasCode(error, "unavailable") ? "is unreachable" : "failed";
  return `mirror "${name}" (${address}) ${verb}: ${messageOf(error).replace(/\.?$/, ".")}`;
}

export function mirrorRefusal(label: string): TrunksError {
  const remedy = "Push to the primary, or make this the primary with: trunks storage promote <name>";
  return new TrunksError("rejected", `${label} is a mirror, which takes no pushes of its own. ${remedy}`);
}
