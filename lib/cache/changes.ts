/** Writes that depend on what a key has. Each looks, and then writes only if the entry that it saw still stands. */
import type { CopySource } from '../buffer/copy-source.js';
import { IoBuffer } from '../buffer/io-buffer.js';
import { describe, failure, outOfRange } from '../errors.js';
import { AT_ONCE, type CacheEntryOptions, type Terms, termsOf } from './options.js';
import type { Decode, Reader } from './reader.js';
import { type Evictor, placeholderOf } from './room/evictor.js';
import { Kind, kindOf } from './table/cost.js';
import type { Note, Seen } from './table/entries.js';
import type { CacheTable } from './table/table.js';
import { type IsExpected, Outcome, type Writer } from './writer.js';

export type Change = (value: IoBuffer | undefined) => CopySource | null | undefined;

/** A `change` that writes to its own key overtakes itself each time. */
const MAX_CALLS = 1000;
const NO_OPTIONS: CacheEntryOptions = {};
/** As in Redis: no plus sign, no space and no leading zero. */
const INTEGER = /^(0|-?[1-9]\d*)$/;
const MAX_DIGITS = 1024;
/** No number of so few digits is rounded. */
const SAFE_DIGITS = 15;

const AS_DIGITS: Decode<string> = ({ bytes }, at, length) => {
  let text = '';
  for (let index = 0; index < Math.min(length, MAX_DIGITS); index++)
    text += String.fromCharCode(bytes[at + index]);
  return length > MAX_DIGITS ? `${text}…` : text;
};

export class Changes {
  constructor(
    private readonly table: CacheTable,
    private readonly reader: Reader,
    private readonly writer: Writer,
    private readonly evictor: Evictor,
  ) {}

  update(key: string, change: Change, options: CacheEntryOptions): boolean {
    const { table, reader } = this;
    for (let calls = 0; ; ) {
      const seen = this.valueAt(key);
      const held = seen && reader.borrow(seen);
      if (seen !== undefined && held === undefined) continue;
      const { writes } = table;
      let lent: IoBuffer | undefined;
      let result: ReturnType<Change>;
      try {
        lent = held?.duplicate();
        result = change(lent);
        const isSelfWriting = table.writes !== writes;
        const hasChanged = this.apply(key, seen, result === lent ? held : checkResult(result), options);
        if (hasChanged !== undefined) return hasChanged;
        if (++calls >= MAX_CALLS && isSelfWriting) throw neverEnds(key);
      } finally {
        if (result instanceof IoBuffer && result !== lent) result._dispose();
        lent?._dispose();
        held?.release();
      }
    }
  }

  increment(key: string, by: number, options: CacheEntryOptions): number {
    for (;;) {
      const seen = this.valueAt(key);
      const text = seen === undefined ? '0' : this.reader.decodeSeen(seen, AS_DIGITS);
      if (text === undefined) continue;
      const sum = sumOf(key, text, by);
      if (this.apply(key, seen, `${sum}`, seen === undefined ? options : NO_OPTIONS) !== undefined)
        return sum;
    }
  }

  touch(key: string, ttlMs: number | undefined): boolean {
    for (;;) {
      const seen = this.valueAt(key);
      if (seen === undefined) return false;
      const { expiresAt } = termsOf(
        { ttlMs, pin: kindOf(seen.cost) === Kind.Pinned },
        this.table.layout.ttlMs,
      );
      if (this.rewrite(key, seen, expiresAt, seen.note, true)) return true;
    }
  }

  /** Gives an entry another expiry or note, and copies no value. Returns false if the entry has left the cache. */
  rewrite(key: string, seen: Seen, expiresAt: number, note: Note | undefined, isUse = false): boolean {
    const { table, evictor } = this;
    let isDone: boolean;
    if (seen.bounds === undefined) isDone = table.writeOver(seen, note && placeholderOf(note));
    else if (expiresAt === AT_ONCE) isDone = evictor.dropValue(seen);
    else {
      const value = this.reader.borrow(seen);
      try {
        isDone =
          value !== undefined &&
          table.writeOver(seen, { cost: seen.cost, expiresAt, value, endsLease: true, note, isUse });
      } finally {
        value?._dispose();
      }
    }
    table.checkNotDestroyed();
    evictor.keepLimits(key);
    return isDone;
  }

  /** A key that is being loaded for the first time is absent. */
  private valueAt(key: string): Seen | undefined {
    const seen = this.reader.look(key);
    return seen?.bounds === undefined ? undefined : seen;
  }

  /** Returns whether it changed the key, or nothing if another write came first. */
  private apply(
    key: string,
    seen: Seen | undefined,
    result: ReturnType<Change>,
    options: CacheEntryOptions,
  ): boolean | undefined {
    const { writer } = this;
    const { entries } = this.table;
    if (result === undefined || (result === null && seen === undefined)) return false;
    const isExpected: IsExpected = (old) =>
      seen === undefined ? !entries.isPresent(old) : old === seen.entry && entries.isStill(seen);
    if (result === null) return writer.remove(key, isExpected) || undefined;
    const item = writer.itemOf(key, result, this.termsAfter(seen, options), true);
    const outcome = writer.store(item, isExpected);
    if (outcome === Outcome.NoRoom) throw writer.refusalOf(item, 'The key stays as it was.');
    if (outcome === Outcome.Overtaken) return undefined;
    return seen !== undefined || item.expiresAt !== AT_ONCE;
  }

  private termsAfter(seen: Seen | undefined, { ttlMs, pin }: CacheEntryOptions): Terms {
    const wasPinned = seen !== undefined && kindOf(seen.cost) === Kind.Pinned;
    if (seen !== undefined && ttlMs === undefined && (pin ?? wasPinned) === wasPinned)
      return { kind: kindOf(seen.cost), expiresAt: seen.expiresAt };
    return termsOf({ ttlMs, pin: pin ?? wasPinned }, this.table.layout.ttlMs);
  }
}

function checkResult(result: ReturnType<Change>): ReturnType<Change> {
  const { then } = (result ?? {}) as Partial<PromiseLike<unknown>>;
  if (typeof then !== 'function') return result;
  // It goes on with a buffer that has been taken back, and its failure would only hide this error.
  then.call(
    result,
    (late) => late instanceof IoBuffer && late._dispose(),
    () => {},
  );
  throw failure(
    'ERR_OUT_OF_RANGE',
    "update's change returned a promise. It must return at once, since it may be called again. To await a value, use fetch().",
  );
}

function neverEnds(key: string): Error {
  return failure(
    'ERR_OUT_OF_RANGE',
    `update's change for ${describe(key)} writes to the cache itself, and has been called ${MAX_CALLS} times. Return the new value instead.`,
  );
}

function sumOf(key: string, text: string, by: number): number {
  if (!INTEGER.test(text)) {
    throw failure(
      'ERR_BAD_DATA',
      `the value of ${describe(key)} is not an integer in decimal text, so it cannot be incremented. Delete it, or set it to one.`,
    );
  }
  const sum = text.length <= SAFE_DIGITS ? Number(text) + by : Number(BigInt(text) + BigInt(by));
  if (Number.isSafeInteger(sum)) return sum;
  throw outOfRange(`the sum for ${describe(key)}`, 'a safe integer', sum);
}
