import { useEffect, useState } from "preact/hooks";
import { type Query, withQuery } from "./routes.ts";

/** `history.state` tells one visit to an address from the next. */
export function navigate(address: string, { replace = false }: { replace?: boolean } = {}): void {
  history[replace ? "replaceState" : "pushState"](Math.random(), "", address);
  dispatchEvent(new PopStateEvent("popstate"));
}

export function currentQuery(): Record<string, string> {
  return Object.fromEntries(new URLSearchParams(location.search));
}

/** This page with other parameters, and from the start of its list unless they say otherwise. */
export function addressWith(changes: Query): string {
  return withQuery(location.pathname, { ...currentQuery(), offset: undefined, ...changes });
}

/** The page's address. Plain links to other pages of the dashboard change it without loading anything. */
export function useAddress(): URL {
  const [address, setAddress] = useState(() => new URL(location.href));
  useListener("popstate", () => setAddress(new URL(location.href)));
  useListener("click", (event) => {
    const link = event.target instanceof Element ? event.target.closest("a") : null;
    if (!link || link.origin !== location.origin || link.target || link.pathname.startsWith("/api/")) return;
    if (event.defaultPrevented || event.metaKey || event.ctrlKey || event.shiftKey || event.altKey) return;
    event.preventDefault();
    navigate(link.href, { replace: link.pathname + link.search === location.pathname + location.search });
  });
  return address;
}

/** Listens to the window for as long as the component lives. The first listener that is given stays. */
export function useListener<Type extends keyof WindowEventMap>(
  type: Type,
  listener: (event: WindowEventMap[Type]) => void,
): void {
  useEffect(() => {
    addEventListener(type, listener);
    return () => removeEventListener(type, listener);
  }, []);
}

export function useTitle(title: string): void {
  useEffect(() => {
    document.title = `${title} · Trunks`;
  }, [title]);
}
