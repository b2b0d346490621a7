/** The pool that the threads share, the code under test, and shared tables for the checks' own notes. */
import { clear } from '../clear.js';
import { loadCode } from '../code.js';
import { CACHES } from './cache.js';

export const POOL_BYTES = 128 * 1024;
export const MAX_LIVES = 30;
export const [ALIVE, DEAD, RECOVERED] = [0, 1, 2];
const NOTES_BYTES = 256 * 1024;
const RESET_BYTES = 8448;
const CAPACITIES = [1, 2, 3];
const [LINE_WORDS, WAKE_SIGNAL, VERSION, STEPS, SERIAL] = [16, 1, 3, 1, 1];
const TOTALS = ['allocations', 'refusals', 'waits', 'purges', 'sends', 'receives', 'writes', 'hits', 'loads'];

export async function createMemory(build) {
  const { createSlabLedger, CacheLayout, ChannelLayout } = await loadCode(build);
  const ledger = createSlabLedger({ name: 'checked', leakDetection: 'off', maxBytes: POOL_BYTES });
  return {
    ledger: ledger.memory,
    pool: new SharedArrayBuffer(POOL_BYTES),
    channels: CAPACITIES.map((capacity) => ChannelLayout.create(ledger, capacity).memory),
    caches: CACHES.map(
      ([bounds, proportions]) =>
        CacheLayout.create(
          ledger,
          'checked',
          { ...bounds, ttlMs: Number.POSITIVE_INFINITY },
          { ...proportions, spareEntries: 2 * MAX_LIVES, placeholders: 4 },
        ).memory,
    ),
    notes: new SharedArrayBuffer(NOTES_BYTES),
    totals: new SharedArrayBuffer(8 * TOTALS.length),
  };
}

export class Stage {
  #notesUsed = 0;

  static async load(build, memory, turns) {
    return new Stage(await loadCode(build), memory, turns);
  }

  constructor(code, memory, turns) {
    Object.assign(this, { code, memory, turns });
    code.PoolRegions.stride = 64;
    this.ledger = new code.Ledger(memory.ledger);
    this.sections = code.poolSectionsOf(this.ledger);
    this.geometry = new code.Geometry(POOL_BYTES);
    this.counts = new Float64Array(memory.totals);
  }

  /** Columns of numbers, zero at the start of each schedule. Every thread must ask for them in the same order. */
  table(rows, ...columns) {
    const column = () => {
      this.#notesUsed += 8 * rows;
      return new Float64Array(this.memory.notes, this.#notesUsed - 8 * rows, rows);
    };
    return Object.fromEntries(columns.map((name) => [name, column()]));
  }

  count(total) {
    this.counts[TOTALS.indexOf(total)]++;
  }

  totals() {
    return Object.fromEntries(TOTALS.map((name, index) => [name, this.counts[index]]));
  }

  /** Starts the counts that may wrap a few steps short of it. */
  nearWraps() {
    const { ledger, sections, turns } = this;
    const { signals, attachedSignals, globals, recordFields, chunkTickets } = ledger.sections;
    const near = (step = 1) => turns.pick([2 ** 31, 2 ** 32]) - step * (1 + turns.below(3));
    signals[WAKE_SIGNAL] = near(4);
    for (let at = 0; at < attachedSignals.length; at += LINE_WORDS) attachedSignals[at] = near(4);
    globals[VERSION] = 2 ** 28 - 1 - turns.below(3);
    sections.changes.fill(near());
    for (let seat = 0; seat < MAX_LIVES; seat++) sections.edits[seat * LINE_WORDS + STEPS] = near();
    for (let record = 0; record < 3; record++)
      recordFields[record * this.code.RECORD_FIELDS + SERIAL] = 2 ** 28 - 2 - turns.below(3);
    chunkTickets.fill(2 ** 28 - 1 - turns.below(3), 0, 64);
  }

  reset() {
    const { facts, name, chunks, chunkTickets, ...rest } = this.ledger.sections;
    for (const section of Object.values(rest)) clear(section, RESET_BYTES);
    for (const section of [chunks, chunkTickets, ...Object.values(this.sections)]) clear(section);
    clear(new Uint8Array(this.memory.pool));
    clear(new Uint8Array(this.memory.notes), this.#notesUsed);
  }
}
