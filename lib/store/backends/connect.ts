import dns, { type LookupAddress } from "node:dns";
import { connect, type Socket } from "node:net";
import { systemCode, TrunksError } from "../../errors.ts";
import { timedOut } from "./backend.ts";

/** How long one address is tried alone before the next is tried beside it, as RFC 8305 recommends. */
const HEAD_START = 250;

/** What an address says when this machine has no network of its family. Any other failure is more useful to report. */
const NO_ROUTE = ["ENETUNREACH", "EHOSTUNREACH", "EADDRNOTAVAIL", "EAFNOSUPPORT"];

export interface ConnectOptions {
  host: string;
  port: number;
  /** Milliseconds for the name lookup and all attempts together. */
  timeout: number;
  signal?: AbortSignal;
}

/**
 * Opens a TCP connection to whichever of a host's addresses answers first.
 *
 * Node's own `connect` drops each attempt after 250 ms to begin the next. From a network with only IPv4, it never
 * reaches a dual-stack host that is further away than that. Here a slow attempt goes on while the next one begins.
 */
export function connectToHost({ host, port, timeout, signal }: ConnectOptions): Promise<Socket> {
  return new Promise((resolve, reject) => {
    const attempts = new Set<Socket>();
    const failures: Error[] = [];
    let untried: LookupAddress[] = [];
    let headStart: NodeJS.Timeout | undefined;
    let isSettled = false;

    const settle = (outcome: Socket | Error): void => {
      isSettled = true;
      clearTimeout(deadline);
      clearTimeout(headStart);
      signal?.removeEventListener("abort", abort);
      for (const socket of attempts) if (socket !== outcome) socket.destroy();
      if (outcome instanceof Error) reject(outcome);
      else resolve(outcome);
    };

    const tryNext = (): void => {
      clearTimeout(headStart);
      const next = untried.shift();
      if (!next) return;
      const socket = connect({ host: next.address, port, noDelay: true });
      attempts.add(socket);
      headStart = setTimeout(tryNext, HEAD_START);
      socket.once("connect", () => settle(socket));
      socket.on("error", (error) => {
        if (isSettled) return;
        attempts.delete(socket);
        failures.push(error);
        if (attempts.size > 0 || untried.length > 0) tryNext();
        else settle(failures.find((failure) => !NO_ROUTE.includes(systemCode(failure) ?? "")) ?? error);
      });
    };

    if (!Number.isInteger(port) || port < 0 || port > 65_535) {
      throw new TrunksError("invalid", "the port must be a whole number up to 65535");
    }
    const abort = (): void => settle(new TrunksError("unavailable", "the connection was closed"));
    const deadline = setTimeout(() => settle(timedOut()), timeout);
    signal?.addEventListener("abort", abort);
    // These are the hints that Node's `connect` gives. They leave out a family in which this machine has no address.
    dns.lookup(host, { all: true, hints: process.platform === "win32" ? 0 : dns.ADDRCONFIG }, (error, addresses) => {
      if (isSettled) return;
      if (error) return settle(error);
      untried = alternateFamilies(addresses);
      tryNext();
    });
  });
}

/** Keeps the system's order within IPv4 and within IPv6, so that a family that is broken delays the other only once. */
function alternateFamilies(addresses: LookupAddress[]): LookupAddress[] {
  const preferred = addresses.filter(({ family }) => family === addresses[0]?.family);
  const others = addresses.filter(({ family }) => family !== addresses[0]?.family);
  return addresses.flatMap((_, index) => [preferred[index] ?? [], others[index] ?? []].flat());
}
