// Where lines repeat, several diffs are equally right, and a merge depends on which one it gets. So this uses the
// method that `git merge` uses: a histogram diff, whose changes are then slid to a standard place.

/** Lines `start` up to `end` of the old text become lines `newStart` up to `newEnd` of the new one. */
export interface Hunk {
  start: number;
  end: number;
  newStart: number;
  newEnd: number;
}

/** A text with each line as a number (equal lines, equal numbers), and a mark on each line that the other lacks. */
interface Side {
  lines: Int32Array;
  changed: Uint8Array;
}

/** A line that occurs more often than this is no use for aligning two texts. */
const MAX_OCCURRENCES = 64;

/** A region of only such frequent lines is treated as wholly replaced if it needs more edits than this. */
const MAX_EDITS = 4000;

/**
 * With thousands of hunks the search for anchors takes quadratic time. Once it has passed this many lines, it tries the
 * middle of each region first, which splits the work evenly but may align repeated lines otherwise than Git does.
 */
const EXACT_SEARCH_LINES = 10_000_000;

/** The hunks that turn one text into another, in order. Lines are small numbers from 0 up. */
export function diffLines(before: Int32Array, after: Int32Array): Hunk[] {
  const old: Side = { lines: before, changed: new Uint8Array(before.length) };
  const current: Side = { lines: after, changed: new Uint8Array(after.length) };
  const finder = new AnchorFinder(before, after);
  const pending: Hunk[] = [{ start: 0, end: before.length, newStart: 0, newEnd: after.length }];
  let searched = 0;
  for (let region = pending.pop(); region; region = pending.pop()) {
    searched += region.end - region.start;
    const margin = (region.newEnd - region.newStart) >> 2;
    const middle = searched > EXACT_SEARCH_LINES ? finder.find(region, margin) : undefined;
    const anchor = typeof middle === "object" ? middle : finder.find(region, 0);
    if (typeof anchor === "object") {
      pending.push(
        { ...region, end: anchor.start, newEnd: anchor.newStart },
        { ...region, start: anchor.end, newStart: anchor.newEnd },
      );
      continue;
    }
    old.changed.fill(1, region.start, region.end);
    current.changed.fill(1, region.newStart, region.newEnd);
    if (anchor === "too-common") unmarkCommonLines(old, current, region);
  }
  slideChanges(old, current);
  slideChanges(current, old);
  return hunksOf(old, current);
}

/** Finds the run of equal lines at which to split a region: a long one, that holds a line which is rare in the old text. */
class AnchorFinder {
  /** By line value: how often it occurs in the old region, and where it does first. */
  readonly #counts: Int32Array;
  readonly #first: Int32Array;
  /** By position: where the same line occurs next, or -1. */
  readonly #next: Int32Array;

  constructor(
    private readonly before: Int32Array,
    private readonly after: Int32Array,
  ) {
    const values = before.reduce((most, line) => Math.max(most, line), 0) + 1;
    [this.#counts, this.#first] = [new Int32Array(values), new Int32Array(values)];
    this.#next = new Int32Array(before.length);
  }

  /** Ignores runs that lie wholly within `margin` lines of either end of the new text. */
  find(region: Hunk, margin: number): Hunk | "nothing-common" | "too-common" {
    this.#index(region);
    let best: Hunk | undefined;
    let rarest = MAX_OCCURRENCES + 1;
    let hasCommon = false;
    for (let at = region.newStart + margin, following = at + 1; at < region.newEnd - margin; at = following++) {
      const line = this.after[at] as number;
      const count = this.#counts[line] ?? 0;
      hasCommon ||= count > 0;
      if (count === 0 || count > rarest) continue;
      for (let place = this.#first[line] as number; place >= 0; ) {
        const run = this.#runAround(region, place, at);
        const rarity = this.#rarityOf(run);
        following = Math.max(following, run.newEnd);
        if (rarity < rarest || run.end - run.start > (best ? best.end - best.start : 1)) [best, rarest] = [run, rarity];
        while (place >= 0 && place < run.end) place = this.#next[place] as number;
      }
    }
    for (const line of this.before.subarray(region.start, region.end)) this.#counts[line] = 0;
    if (best && rarest <= MAX_OCCURRENCES) return best;
    return hasCommon ? "too-common" : "nothing-common";
  }

  #index({ start, end }: Hunk): void {
    for (let at = end - 1; at >= start; at--) {
      const line = this.before[at] as number;
      const count = this.#counts[line] as number;
      this.#next[at] = count > 0 ? (this.#first[line] as number) : -1;
      this.#first[line] = at;
      this.#counts[line] = count + 1;
    }
  }

  #runAround(region: Hunk, place: number, newPlace: number): Hunk {
    const { before, after } = this;
    const shift = newPlace - place;
    const least = Math.max(region.start, region.newStart - shift);
    const most = Math.min(region.end, region.newEnd - shift);
    let [start, end] = [place, place + 1];
    while (start > least && before[start - 1] === after[start - 1 + shift]) start--;
    while (end < most && before[end] === after[end + shift]) end++;
    return { start, end, newStart: start + shift, newEnd: end + shift };
  }

  #rarityOf({ start, end }: Hunk): number {
    let least = Number.POSITIVE_INFINITY;
    for (let at = start; at < end && least > 1; at++) {
      least = Math.min(least, this.#counts[this.before[at] as number] as number);
    }
    return least;
  }
}

/** Myers's shortest edit script. Row d holds how far in the old text d edits can get, for each count of deletions. */
function unmarkCommonLines(old: Side, current: Side, region: Hunk): void {
  const before = old.lines.subarray(region.start, region.end);
  const after = current.lines.subarray(region.newStart, region.newEnd);
  const rows: Int32Array[] = [];
  const reached = (edits: number, deletions: number): number => rows[edits]?.[deletions] ?? -1;
  const endsInDeletion = (edits: number, deletions: number): boolean =>
    deletions > 0 && reached(edits - 1, deletions - 1) >= reached(edits - 1, deletions);
  const startOf = (edits: number, deletions: number): number =>
    endsInDeletion(edits, deletions)
      ? reached(edits - 1, deletions - 1) + 1
      : Math.max(reached(edits - 1, deletions), 0);

  let last = -1;
  for (let edits = 0; last < 0; edits++) {
    if (edits > MAX_EDITS) return;
    const row = new Int32Array(edits + 1);
    rows.push(row);
    for (let deletions = 0; deletions <= edits && last < 0; deletions++) {
      const shift = edits - 2 * deletions;
      let at = startOf(edits, deletions);
      while (at < before.length && before[at] === after[at + shift]) at++;
      row[deletions] = at;
      if (at === before.length && at + shift === after.length) last = deletions;
    }
  }
  for (let edits = rows.length - 1, deletions = last; edits >= 0; edits--) {
    const [start, end, shift] = [startOf(edits, deletions), reached(edits, deletions), edits - 2 * deletions];
    old.changed.fill(0, region.start + start, region.start + end);
    current.changed.fill(0, region.newStart + start + shift, region.newStart + end + shift);
    if (endsInDeletion(edits, deletions)) deletions--;
  }
}

/** A run of changed lines between two unchanged ones, which may be empty. Both texts have the same number of them. */
class Run {
  start = 0;
  end = 0;

  constructor(private readonly side: Side) {
    this.#growDown();
  }

  get size(): number {
    return this.end - this.start;
  }

  next(): boolean {
    if (this.end === this.side.lines.length) return false;
    this.start = ++this.end;
    this.#growDown();
    return true;
  }

  previous(): void {
    this.end = --this.start;
    this.#growUp();
  }

  /** Moves the run by one line if the text reads the same, and joins any run that it then touches. */
  slideUp(): boolean {
    const { lines, changed } = this.side;
    if (this.start === 0 || lines[this.start - 1] !== lines[this.end - 1]) return false;
    changed[--this.start] = 1;
    changed[--this.end] = 0;
    this.#growUp();
    return true;
  }

  slideDown(): boolean {
    const { lines, changed } = this.side;
    if (lines[this.start] !== lines[this.end]) return false;
    changed[this.start++] = 0;
    changed[this.end++] = 1;
    this.#growDown();
    return true;
  }

  #growUp(): void {
    while (this.side.changed[this.start - 1]) this.start--;
  }

  #growDown(): void {
    while (this.side.changed[this.end]) this.end++;
  }
}

/** Slides each change as far down as it can go, or else to the last place where it lines up with the other text's. */
function slideChanges(side: Side, other: Side): void {
  const [run, facing] = [new Run(side), new Run(other)];
  do {
    if (run.size === 0) continue;
    let canFace = false;
    for (let size = 0; size !== run.size; ) {
      size = run.size;
      while (run.slideUp()) facing.previous();
      canFace = facing.size > 0;
      while (run.slideDown() && facing.next()) canFace ||= facing.size > 0;
    }
    while (canFace && facing.size === 0 && run.slideUp()) facing.previous();
  } while (run.next() && facing.next());
}

function hunksOf(old: Side, current: Side): Hunk[] {
  const hunks: Hunk[] = [];
  const [removed, added] = [new Run(old), new Run(current)];
  do {
    if (removed.size + added.size === 0) continue;
    hunks.push({ start: removed.start, end: removed.end, newStart: added.start, newEnd: added.end });
  } while (removed.next() && added.next());
  return hunks;
}
