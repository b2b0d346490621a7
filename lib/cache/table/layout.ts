/**
 * A cache's shared memory. It is reserved whole, and touched as it is used. Values are chunks of the pool.
 *
 *   section   holds                                         written by
 *   header    its name, number and limits                   the creator  (ownership/attachments.ts)
 *   seeds     the hash's random factors                     the creator
 *   status    whether it is destroyed                       anyone, atomically
 *   cursors   the policy's; how far tables have grown       anyone, atomically
 *   counters  hits, misses and evictions for each seat      the seat's thread
 *   journals  each write under way, and the totals          the thread that owns the row  (journal.ts)
 *   buckets   which entries are in the cache: the truth     anyone, atomically            (buckets.ts)
 *   entries   one word for each entry                       anyone, atomically            (entries.ts)
 *   fields    what each entry stands for, and a short key   the thread that is filling it
 *   expiries  each entry's, and hints of the earliest       the same; anyone              (expiries.ts)
 *   standings each entry's uses, and its place if new       anyone                        (policy.ts)
 *   newcomers the ring of new entries                       anyone
 *   ghosts    keys that were evicted while they were new    anyone
 *   passes    loads whose values were not stored            anyone, atomically            (loads/notes.ts)
 *   keys      the rest of each longer key                   the thread that is filling it (keys.ts)
 */
import { randomFillSync } from 'node:crypto';
import { type Ledger, LINE_WORDS, MAX_THREADS } from '../../layout/ledger.js';
import { bytesOf, layOut, type Sections } from '../../layout/sections.js';
import { HEADER_BYTES, Header } from '../../ownership/attachments.js';

export const MAX_ENTRIES = 2 ** 20;
export const MAX_KEY_LENGTH = 1024;
export const BUCKET_WORDS = 64;
/** An entry's fields fill one cache line, and the start of its key the next, so that they are fetched together. */
export const ENTRY_FIELDS = 2 * LINE_WORDS;
export const JOURNAL_WORDS = 2 * LINE_WORDS;
/** A thread owns at most one row, and a new thread finishes a dead one's before it takes its own. */
export const JOURNAL_ROWS = MAX_THREADS;
export const SEAT_COUNTERS = 16;
export const EXPIRY_FAN_OUT = 16;
const PASSES = 4096;

export const enum Status {
  Life,
  Count,
}

export const enum Cursor {
  Entries,
  Rows,
  /** The rest move at most writes, so they have a cache line of their own. */
  Hand = 32,
  Oldest,
  Newest,
  NewUnits,
  Turns,
  Count,
}

export interface Limits {
  maxBytes: number;
  maxEntries: number;
  ttlMs: number;
  hasDefaultEntries?: boolean;
}

/** The checkers make tiny tables. */
export interface Proportions {
  ways: number;
  entriesPerBucket: number;
  /** Entries beyond `maxEntries`, for writes that are under way. */
  spareEntries: number;
  /** There is room for this many placeholders, or a quarter of `maxEntries` if that is more. */
  placeholders: number;
}

/** With a mean of 8 keys, a bucket has 31 once in 1.9 billion times. */
const PROPORTIONS: Proportions = {
  ways: 31,
  entriesPerBucket: 8,
  spareEntries: 3 * MAX_THREADS,
  placeholders: 4096,
};

/** Where each level of the tree of expiries starts, and lastly where the tree ends. The top level is one node. */
export function expiryLevelsFor(entries: number): number[] {
  const starts = [0];
  for (let nodes = entries; nodes > 1; ) {
    nodes = Math.ceil(nodes / EXPIRY_FAN_OUT);
    starts.push(starts[starts.length - 1] + nodes * EXPIRY_FAN_OUT);
  }
  return [...starts, starts[starts.length - 1] + 1];
}

function planFor(maxEntries: number, buckets: number, entries: number) {
  const slots = 2 ** Math.ceil(Math.log2(maxEntries));
  return {
    seeds: [Int32Array, MAX_KEY_LENGTH],
    status: [Int32Array, Status.Count],
    cursors: [Int32Array, Cursor.Count],
    counters: [Float64Array, MAX_THREADS * SEAT_COUNTERS],
    journals: [Int32Array, JOURNAL_ROWS * JOURNAL_WORDS],
    buckets: [Int32Array, buckets * BUCKET_WORDS],
    entries: [Int32Array, entries],
    fields: [Int32Array, entries * ENTRY_FIELDS],
    expiries: [Float64Array, Math.max(...expiryLevelsFor(entries))],
    standings: [Int32Array, entries],
    newcomers: [Int32Array, 2 * Math.max(slots / 8, 128)],
    ghosts: [Int32Array, 2 * slots],
    passes: [Int32Array, PASSES],
    keys: [Int32Array, (entries * MAX_KEY_LENGTH) / 2],
  } as const;
}

export class CacheLayout extends Header implements Limits {
  readonly maxBytes: number;
  readonly maxEntries: number;
  readonly ttlMs: number;
  readonly hasDefaultEntries: boolean;
  readonly maxPlaceholders: number;
  readonly ways: number;
  readonly sections: Sections<ReturnType<typeof planFor>>;

  static create(ledger: Ledger, name: string | undefined, limits: Limits, sizes = PROPORTIONS): CacheLayout {
    const { maxBytes, maxEntries, ttlMs, hasDefaultEntries = false } = limits;
    const buckets = Math.ceil((maxEntries + sizes.placeholders) / sizes.entriesPerBucket);
    const placeholders = Math.max(sizes.placeholders, maxEntries >> 2);
    const entries = maxEntries + placeholders + sizes.spareEntries;
    const settings = [
      maxBytes,
      maxEntries,
      ttlMs,
      +hasDefaultEntries,
      placeholders,
      sizes.ways,
      buckets,
      entries,
    ];
    const bytes = bytesOf(planFor(maxEntries, buckets, entries));
    const layout = new CacheLayout(Header.reserve(ledger, 'cache', name, settings, bytes));
    layout.sections.seeds.set(randomFillSync(new Int32Array(MAX_KEY_LENGTH)));
    return layout;
  }

  constructor(memory: SharedArrayBuffer) {
    super(memory);
    const [maxBytes, maxEntries, ttlMs, isDefault, placeholders, ways, buckets, entries] = this.settings;
    this.maxBytes = maxBytes;
    this.maxEntries = maxEntries | 0;
    this.ttlMs = ttlMs;
    this.hasDefaultEntries = isDefault === 1;
    this.maxPlaceholders = placeholders | 0;
    this.ways = ways | 0;
    this.sections = layOut(planFor(maxEntries, buckets, entries), memory, HEADER_BYTES);
  }
}
