import { hasCode } from "../errors.ts";
import type { Store } from "../store/store.ts";
import type { World } from "../world.ts";
import { type Baseline, type Gap, gapAt, readBaseline } from "./baseline.ts";
import { advanceHead, type JournalEntry } from "./entry.ts";
import { emptyHead, type JournalHead, type Machine, type TransactionPosition } from "./machine.ts";
import { appendRebuild, fenceGaps, recordBaseline } from "./repair.ts";
import { listEntryNumbers, scanEntries } from "./scan.ts";
import { readSnapshot } from "./snapshot.ts";

/** Evidence of the state after one entry that comes from outside the entries, such as a snapshot. */
export interface Witness<State> {
  number: number;
  hash: string | null;
  restore(state: State): State;
  /** It gives the whole state, as a snapshot does. */
  isWhole: boolean;
}

export interface SurveyOptions<State, Transaction> {
  /** Applies a transaction as well as it can to a state that lacks what lost entries did. */
  applyAnyway(state: State, transaction: Transaction, position: TransactionPosition): State;
  witness?: Witness<State>;
  /** Called with the state after each intact entry. */
  onState?(state: State): void;
}

export interface Survey<State> {
  /** The last entry that is known to have existed, with the best estimate of the state after it. */
  head: JournalHead<State>;
  /** Absent if that state is exact. Otherwise, the state just before the last damaged entry. */
  beforeDamage?: State;
  /** The entries that are missing or damaged, and that no repair has given up yet. */
  lost: Gap[];
  /** The entries that are intact but do not follow the one before them. */
  misfits: number[];
  /** The same as `lost`, together with what earlier repairs gave up. */
  gaps: Gap[];
  rebuiltAt: number;
}

/** Reads and applies every entry of a journal, continuing past any damage. It writes nothing. */
export async function surveyEntries<State, Transaction>(
  store: Store,
  machine: Machine<State, Transaction>,
  options: SurveyOptions<State, Transaction>,
): Promise<Survey<State>> {
  // These are read before the listing, so that the entries that they name are in it unless they are lost.
  const [snapshot, baseline] = await Promise.all([readSnapshot(store, machine), readBaseline(store, machine)]);
  const whole = [snapshot, baseline?.head].flatMap((head) =>
    head ? { number: head.number, hash: head.hash, restore: () => head.state, isWhole: true } : [],
  );
  const witnesses = [...whole, ...(options.witness ? [options.witness] : [])].sort((a, b) => a.number - b.number);
  const numbers = await settledEntryNumbers(store);
  const fold = new SurveyFold(machine, options, baseline, store.url);
  for await (const entry of scanEntries(store, machine, numbers)) {
    for (const witness of witnesses.filter(({ number }) => number < entry.number)) fold.addLostEntry(witness);
    fold.addEntry(entry);
    for (const witness of witnesses) if (witness.hash === entry.hash) fold.applyWitness(witness);
  }
  for (const witness of witnesses) fold.addLostEntry(witness);
  fold.skipTo(numbers.at(-1) ?? -1);
  return fold.survey;
}

/** A listing made during a write may miss an entry but show a later one. A second one has all up to that entry. */
async function settledEntryNumbers(store: Store): Promise<number[]> {
  const numbers = await listEntryNumbers(store);
  const last = numbers.at(-1) ?? -1;
  return numbers.length === last + 1 ? numbers : (await listEntryNumbers(store)).filter((number) => number <= last);
}

class SurveyFold<State, Transaction> {
  readonly survey: Survey<State>;

  constructor(
    private readonly machine: Machine<State, Transaction>,
    private readonly options: SurveyOptions<State, Transaction>,
    private readonly baseline: Baseline<State> | undefined,
    private readonly url: string,
  ) {
    this.survey = { head: emptyHead(machine), lost: [], misfits: [], gaps: [], rebuiltAt: baseline?.rebuiltAt ?? -1 };
  }

  /** Records that the entries after the head, up to and including `last`, cannot be read. */
  skipTo(last: number): void {
    const { survey } = this;
    const first = survey.head.number + 1;
    if (last < first) return;
    const givenUp = gapAt(this.baseline?.gaps ?? [], first);
    const firstNew = givenUp ? givenUp[1] + 1 : first;
    if (firstNew <= last) extend(survey.lost, [firstNew, last]);
    extend(survey.gaps, [first, last]);
    survey.beforeDamage = survey.head.state;
    survey.head = { number: last, hash: null, state: survey.head.state };
  }

  addEntry(entry: JournalEntry<Transaction>): void {
    const { survey } = this;
    const { number, hash, time, repair, transactions } = entry;
    this.skipTo(number - 1);
    const exact = repair || !survey.beforeDamage ? this.#follow(entry) : undefined;
    if (exact && repair) [survey.beforeDamage, survey.rebuiltAt] = [undefined, Math.max(survey.rebuiltAt, number)];
    survey.head = exact ?? {
      number,
      hash,
      state: transactions.reduce(
        (state, transaction, index) => this.options.applyAnyway(state, transaction, { number, index, time }),
        survey.head.state,
      ),
    };
    this.options.onState?.(survey.head.state);
  }

  /** Uses a witness whose entry was not among the intact ones, and so is lost. */
  addLostEntry(witness: Witness<State>): void {
    if (witness.number < this.survey.head.number) return;
    this.skipTo(witness.number);
    if (this.survey.head.hash === null) this.applyWitness(witness);
  }

  applyWitness({ hash, restore, isWhole }: Witness<State>): void {
    const { survey } = this;
    if (!survey.beforeDamage) return;
    survey.head = { ...survey.head, state: restore(survey.head.state), ...(isWhole && { hash }) };
    if (isWhole) survey.beforeDamage = undefined;
  }

  #follow(entry: JournalEntry<Transaction>): JournalHead<State> | undefined {
    const { survey } = this;
    try {
      return advanceHead(this.machine, survey.head, entry, this.url);
    } catch (error) {
      if (!hasCode(error, "damaged")) throw error;
      if (entry.number > (this.baseline?.head.number ?? -1)) survey.misfits.push(entry.number);
      survey.beforeDamage = survey.head.state;
      return undefined;
    }
  }
}

function extend(gaps: Gap[], [first, last]: Gap): void {
  const previous = gaps.at(-1);
  if (previous?.[1] === first - 1) gaps[gaps.length - 1] = [previous[0], last];
  else gaps.push([first, last]);
}

export function isDamaged({ lost, misfits, beforeDamage }: Survey<unknown>): boolean {
  return lost.length > 0 || misfits.length > 0 || beforeDamage !== undefined;
}

/** Whether readers can go on from the journal's last entry as it is, once they are told to start there. */
export function hasIntactEnd({ head, gaps, beforeDamage }: Survey<unknown>): boolean {
  return beforeDamage === undefined && !gapAt(gaps, head.number);
}

/**
 * Makes a surveyed journal readable again. With `state`, it appends a rebuild entry, and throws `conflict` if another
 * writer has appended since the survey. Without it, the journal's end must be intact, and readers continue from there.
 */
export async function repairSurveyed<State>(
  { store, machine }: { store: Store; machine: Machine<State, unknown> },
  { head, gaps, rebuiltAt }: Survey<State>,
  { id, world, state }: { id: string; world: World; state?: State },
): Promise<void> {
  await fenceGaps(store, machine, gaps, id);
  if (state === undefined) return recordBaseline(store, machine, { head, gaps, rebuiltAt });
  const rebuilt = await appendRebuild(store, machine, { number: head.number + 1, state }, world);
  await recordBaseline(store, machine, { head: rebuilt, gaps, rebuiltAt: rebuilt.number });
}
