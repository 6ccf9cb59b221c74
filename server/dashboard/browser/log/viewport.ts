import type { RefObject } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { HEADER, LINE } from "./sections.ts";

/** How many pixels are rendered beyond each edge, so that scrolling shows no gap. */
const MARGIN = 400;
/** The lines are rendered again after scrolling this many pixels. */
const STRIDE = 200;

export interface Viewport {
  scroller: RefObject<HTMLDivElement>;
  /** The heights between which lines are to be drawn. */
  from: number;
  to: number;
  /** Scrolls a line at this height into sight, unless it is. */
  bringIntoSight(top: number): void;
}

/** What is in sight of a log. While `follows`, a reader who is at its end stays there as it grows. */
export function useViewport(follows: boolean): Viewport {
  const scroller = useRef<HTMLDivElement>(null);
  const [top, setTop] = useState(0);
  const [height, setHeight] = useState(innerHeight);
  const element = scroller.current;
  // This is measured during rendering, before the new lines reach the DOM.
  const wasAtEnd = !element || element.scrollHeight - element.scrollTop - element.clientHeight < LINE;
  const contentHeight = useRef(0);

  const measure = (): void => {
    setTop(Math.floor((scroller.current?.scrollTop ?? 0) / STRIDE) * STRIDE);
    setHeight(innerHeight);
  };
  useLayoutEffect(() => {
    scroller.current?.addEventListener("scroll", measure, { passive: true });
    addEventListener("resize", measure);
    return () => removeEventListener("resize", measure);
  }, []);
  useLayoutEffect(() => {
    const grown = scroller.current?.scrollHeight ?? 0;
    if (follows && wasAtEnd && grown > contentHeight.current) scroller.current?.scrollTo({ top: grown });
    contentHeight.current = grown;
    measure();
  });

  const bringIntoSight = (wanted: number): void => {
    const { scrollTop = 0, clientHeight = 0 } = scroller.current ?? {};
    if (wanted >= scrollTop + HEADER && wanted + 2 * LINE <= scrollTop + clientHeight) return;
    scroller.current?.scrollTo({ top: wanted - clientHeight / 2 });
    measure();
  };
  return { scroller, from: top - MARGIN, to: top + STRIDE + height + MARGIN, bringIntoSight };
}
