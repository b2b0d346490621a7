/**
 * A load leaves a _note_ in its key's entry, or in a placeholder if the key has no value. A write replaces the entry with
 * one that has no note, and a load's value is stored only over its own note. So a write wins over a load that began before
 * it. A touch, a move, an eviction and an expiry all carry the note on.
 *
 * Each load has a _turn_, a number of its own. One that takes over keeps the note's id, so either's value can be stored.
 * A load whose value is for its own call alone leaves a _pass_, which lets all its waiters load at once.
 */
import { add, loadWord, storeWord } from '../../layout/atomics.js';
import { now } from '../../runtime/clock.js';
import type { Changes } from '../changes.js';
import type { Reader } from '../reader.js';
import { placeholderOf } from '../room/evictor.js';
import type { Fit } from '../room/fit.js';
import { Kind } from '../table/cost.js';
import { NO_ENTRY, type Note, type Seen } from '../table/entries.js';
import { Cursor } from '../table/layout.js';
import { type CacheTable, Decision } from '../table/table.js';
import type { Writer } from '../writer.js';

/** What `begin` gives if the key's entry is no longer the one that was seen. */
export const OVERTAKEN = null;
/** The holder of a note whose latest load has ended, while earlier ones go on. */
const NOBODY = -1;
/** How many entries are looked at for an overdue placeholder. */
const MAX_LOOKS = 8192;

export class Notes {
  private hand = 0;

  constructor(
    private readonly table: CacheTable,
    private readonly fit: Fit,
    private readonly reader: Reader,
    private readonly writer: Writer,
    private readonly changes: Changes,
  ) {}

  /** When a call may take over from a note's latest load. */
  dueAt({ holder, beganAt }: Note, takeOverMs: number): number {
    return holder === NOBODY || this.table.store.threads.hasLeft(holder) ? 0 : beganAt + takeOverMs;
  }

  /** Notes a load of this thread. Gives nothing if there is no room. */
  begin(key: string, seen: Seen | undefined, takeOverMs: number): Note | typeof OVERTAKEN | undefined {
    const { threads } = this.table.store;
    const turn = add(this.table.layout.sections.cursors, Cursor.Turns, 2) | 1;
    const { id = turn, loads = 0, holder = NOBODY } = seen?.note ?? {};
    const replacesDead = holder !== NOBODY && threads.hasLeft(holder);
    const note = {
      id,
      loads: replacesDead ? loads : loads + 1,
      turn,
      holder: threads.holder,
      beganAt: now(),
    };
    if (seen !== undefined) return this.changes.rewrite(key, seen, seen.expiresAt, note) ? note : OVERTAKEN;
    if (!this.fit.hasRoomForPlaceholder()) this.dropOverdue(takeOverMs);
    let isAbsent = false;
    const decide = (old: number): Decision => {
      isAbsent = old === NO_ENTRY;
      return isAbsent && this.fit.hasRoomForPlaceholder() ? Decision.Replace : Decision.Keep;
    };
    if (this.writer.write(key, decide, placeholderOf(note)) === Decision.Replace) return note;
    return isAbsent ? undefined : OVERTAKEN;
  }

  /** Whether no write has cancelled a load. */
  stands(key: string, { id }: Note): boolean {
    return this.reader.look(key)?.note?.id === id;
  }

  /** Ends a load that has stored nothing. With `passes`, its waiters all load at once. Returns whether its note still stood. */
  end(key: string, own: Note, passes: boolean): boolean {
    for (;;) {
      const seen = this.reader.look(key);
      if (seen?.note?.id !== own.id) return false;
      const { note } = seen;
      if (passes) storeWord(this.table.layout.sections.passes, this.passOf(own.turn), own.turn);
      const holder = note.turn === own.turn ? NOBODY : note.holder;
      const left = note.loads > 1 ? { ...note, loads: note.loads - 1, holder } : undefined;
      if (this.changes.rewrite(key, seen, seen.expiresAt, left)) return true;
    }
  }

  /** Whether a load ended with a value that was not stored. A later pass may overwrite that, and a waiter then only waits for one more load. */
  hasPassed(turn: number): boolean {
    return loadWord(this.table.layout.sections.passes, this.passOf(turn)) === turn;
  }

  private passOf(turn: number): number {
    return (turn >>> 1) % this.table.layout.sections.passes.length;
  }

  private dropOverdue(takeOverMs: number): void {
    const { entries } = this.table;
    const { extent } = entries;
    const time = now();
    for (let left = Math.min(MAX_LOOKS, extent); left > 0; left--) {
      const entry = this.hand++ % extent;
      const seen = entries.isOfKind(entry, Kind.Placeholder) ? entries.see(entry) : undefined;
      const isOverdue = seen?.note !== undefined && this.dueAt(seen.note, takeOverMs) <= time;
      if (isOverdue && seen.bounds === undefined && this.table.writeOver(seen, undefined)) return;
    }
  }
}
