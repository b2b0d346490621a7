/**
 * The cache's totals, kept right through a kill. Each write owns a row, in which it notes the entry that it adds
 * and the one that it removes. A row's _tally_ is what all its writes so far have gained and lost for each total.
 *
 *   | owner | is open | tally: gains, losses | the tally before this write | added: entry, generation, cost | removed |
 *
 * A tally is always worked out afresh from the one before and the entries' own words, so settling a row can be
 * repeated. Whoever finds a row whose owner has died takes it over with one swap, and settles it.
 *
 * A total is never too high, whoever is paused, so no write evicts or is refused on another's account. A loss counts
 * from just before it is made and a gain from just after, and all gains are read before any loss.
 */
import { loadInOrder, raiseTo, storeInOrder, storeWord, swap } from '../../layout/atomics.js';
import type { SeatTable } from '../../threads/seat-table.js';
import { type Cost, NO_COST, partOf, Total } from './cost.js';
import { type Entries, NO_ENTRY } from './entries.js';
import { type CacheLayout, Cursor, JOURNAL_ROWS, JOURNAL_WORDS } from './layout.js';

const enum Field {
  /** The holder plus one. */
  Owner,
  IsOpen,
  Gains,
  Losses = Gains + 5,
  /** How far after each of those its value before this write lies. */
  Before = 10,
  AddedCost = Gains + 2 * Before,
}

/** An entry and its generation, as one double, so that they are written whole. */
const enum Double {
  Added = 14,
  Removed,
}

const GENERATION = 2 ** 21;

export class Journal {
  /** The row that this thread owns, or last owned. */
  row = 0;
  private readonly words: Int32Array;
  private readonly doubles: Float64Array;
  private readonly cursors: Int32Array;
  private readonly owner: number;

  constructor(
    { sections: { journals, cursors } }: CacheLayout,
    private readonly threads: SeatTable,
    private readonly entries: Entries,
    private readonly isListed: (entry: number) => boolean,
  ) {
    this.words = journals;
    this.doubles = new Float64Array(journals.buffer, journals.byteOffset, journals.length / 2);
    this.cursors = cursors;
    this.owner = threads.holder + 1;
  }

  /** Tallies wrap, and their sum is right all the same. */
  total(total: Total): number {
    let sum = 0;
    for (let row = this.rowsUsed() - 1; row >= 0; row--)
      sum = (sum + loadInOrder(this.words, row * JOURNAL_WORDS + Field.Gains + total)) | 0;
    for (let row = this.rowsUsed() - 1; row >= 0; row--) sum = (sum - this.lossesOf(row, total)) | 0;
    return sum;
  }

  /** Settles the rows of dead threads, and any of this thread's own that an exception left. Call it between writes. */
  settleAbandoned(): void {
    for (let row = this.rowsUsed() - 1; row >= 0; row--) {
      const owner = this.ownerOf(row);
      if (owner === 0 || (owner !== this.owner && !this.threads.hasLeft(owner - 1))) continue;
      if (!swap(this.words, row * JOURNAL_WORDS + Field.Owner, owner, this.owner)) continue;
      this.row = row;
      if (loadInOrder(this.words, row * JOURNAL_WORDS + Field.IsOpen) !== 0) this.settle();
      this.entries.freeAllOf(row);
      this.leave();
    }
  }

  enter(): void {
    this.settleAbandoned();
    for (let row = this.row, next = 0; ; row = next++ % JOURNAL_ROWS) {
      if (row >= this.rowsUsed()) raiseTo(this.cursors, Cursor.Rows, row + 1);
      if (this.ownerOf(row) === 0 && swap(this.words, row * JOURNAL_WORDS + Field.Owner, 0, this.owner)) {
        this.row = row;
        return;
      }
      if (row === JOURNAL_ROWS - 1) this.settleAbandoned();
    }
  }

  /** `added` is a filled entry, or `NO_ENTRY`. */
  open(added: number): void {
    const { words, doubles, entries } = this;
    const at = this.row * JOURNAL_WORDS;
    for (let field = at + Field.Gains; field < at + Field.Gains + Field.Before; field++)
      words[field + Field.Before] = words[field];
    words[at + Field.AddedCost] = entries.costOf(added);
    doubles[at / 2 + Double.Added] =
      added === NO_ENTRY ? NO_ENTRY : entries.generationOf(added) * GENERATION + added;
    doubles[at / 2 + Double.Removed] = NO_ENTRY;
    storeInOrder(words, at + Field.IsOpen, 1);
  }

  /** Call just before a change that removes an entry, which must have been seen listed in this generation. */
  willRemove(entry: number, generation: number, cost: Cost): void {
    this.doubles[(this.row * JOURNAL_WORDS) / 2 + Double.Removed] = generation * GENERATION + entry;
    this.tally(Field.Losses, cost);
  }

  /** Call if that change failed. The entry is then for the write that did remove it to free, and to count. */
  didNotRemove(): void {
    this.doubles[(this.row * JOURNAL_WORDS) / 2 + Double.Removed] = NO_ENTRY;
    this.tally(Field.Losses, NO_COST);
  }

  /** Counts the added entry, and frees either entry that no bucket lists. A write that has ended knows whether it listed its own. */
  settle(hasListed?: boolean): void {
    const { words, entries } = this;
    const at = this.row * JOURNAL_WORDS;
    const added = this.takeIfUnlisted(Double.Added, hasListed);
    const removed = this.takeIfUnlisted(Double.Removed, hasListed === undefined ? undefined : false);
    const addedCost = words[at + Field.AddedCost];
    const isAnothers = removed === NO_ENTRY && this.doubles[at / 2 + Double.Removed] !== NO_ENTRY;
    if (isAnothers) this.doubles[at / 2 + Double.Removed] = NO_ENTRY;
    // A write that went as planned has counted its loss already.
    if (hasListed === undefined || isAnothers || added !== NO_ENTRY)
      this.tally(Field.Losses, added === NO_ENTRY ? NO_COST : addedCost, entries.costOf(removed));
    if (addedCost !== NO_COST) this.tally(Field.Gains, addedCost);
    // A full barrier: of two writes that then read the totals, one must see the other's tally.
    storeWord(words, at + Field.IsOpen, 0);
    if (added !== NO_ENTRY) entries.free(added);
    if (removed !== NO_ENTRY) entries.free(removed);
  }

  leave(): void {
    storeInOrder(this.words, this.row * JOURNAL_WORDS + Field.Owner, 0);
  }

  /** Returns the noted entry if this row is the one to free it. */
  private takeIfUnlisted(which: Double, isListed: boolean | undefined): number {
    const { entries, row } = this;
    const name = this.doubles[(row * JOURNAL_WORDS) / 2 + which];
    if (name === NO_ENTRY || isListed) return NO_ENTRY;
    const generation = (name / GENERATION) | 0;
    const entry = name & (GENERATION - 1);
    if (isListed === false || !this.isListed(entry)) entries.takeToFree(entry, generation, row);
    return entries.isFreedBy(entry, row) ? entry : NO_ENTRY;
  }

  /** Sets this row's gains or losses to what they were before this write, plus two entries'. */
  private tally(side: Field.Gains | Field.Losses, first: Cost, second = NO_COST): void {
    const at = this.row * JOURNAL_WORDS + side;
    // A loop would not let V8 fold each total's tests away, and a write would take a tenth longer.
    this.add(at + Total.Units, partOf(first, Total.Units) + partOf(second, Total.Units));
    this.add(at + Total.Entries, partOf(first, Total.Entries) + partOf(second, Total.Entries));
    this.add(at + Total.Placeholders, partOf(first, Total.Placeholders) + partOf(second, Total.Placeholders));
    this.add(at + Total.PinnedUnits, partOf(first, Total.PinnedUnits) + partOf(second, Total.PinnedUnits));
    this.add(
      at + Total.PinnedEntries,
      partOf(first, Total.PinnedEntries) + partOf(second, Total.PinnedEntries),
    );
  }

  private add(at: number, amount: number): void {
    const { words } = this;
    const next = (words[at + Field.Before] + amount) | 0;
    if (next !== words[at]) storeInOrder(words, at, next);
  }

  /** A pin counts until no bucket lists it. Otherwise other pins could take its room, and a kill could then leave both. */
  private lossesOf(row: number, total: Total): number {
    const at = row * JOURNAL_WORDS + Field.Losses + total;
    const losses = loadInOrder(this.words, at);
    const isEarly = total >= Total.PinnedUnits && this.isYetToRemove(row);
    return isEarly ? loadInOrder(this.words, at + Field.Before) : losses;
  }

  private isYetToRemove(row: number): boolean {
    const at = row * JOURNAL_WORDS;
    if (loadInOrder(this.words, at + Field.IsOpen) === 0) return false;
    const name = this.doubles[at / 2 + Double.Removed];
    if (name === NO_ENTRY) return false;
    const entry = name & (GENERATION - 1);
    return this.isListed(entry) && this.entries.generationOf(entry) * GENERATION + entry === name;
  }

  private ownerOf(row: number): number {
    return loadInOrder(this.words, row * JOURNAL_WORDS + Field.Owner);
  }

  private rowsUsed(): number {
    return loadInOrder(this.cursors, Cursor.Rows);
  }
}
