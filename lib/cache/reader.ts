import { codecFor } from '../buffer/encodings.js';
import { bufferOver, type IoBuffer } from '../buffer/io-buffer.js';
import { copy, copyOut } from '../memory/bulk.js';
import { Region } from '../memory/region.js';
import type { Bounds } from '../ownership/bounds.js';
import { NO_RECORD } from '../ownership/record-table.js';
import { now } from '../runtime/clock.js';
import type { Evictor } from './room/evictor.js';
import type { Seen } from './table/entries.js';
import { NEVER } from './table/expiries.js';
import { type CacheTable, Count } from './table/table.js';

/** Turns a value's bytes into something that needs no release. */
export type Decode<Result> = (region: Region, at: number, length: number) => Result;

export const AS_TEXT: Decode<string> = codecFor('utf8').read;
export const AS_BYTES: Decode<Buffer> = copyOut;

/** A value up to this size is copied out with no hold on its chunk, since a second copy would cost less than the hold. */
const MAX_UNHELD_BYTES = 2048;
/** Up to here a loop beats a call into Node. */
const MAX_LOOP_BYTES = 512;
let scratch: Region | undefined;

/** Reads keys. Whoever finds a value expired removes it, so that a slow `touch` cannot renew a key that has been seen absent. */
export class Reader {
  constructor(
    private readonly table: CacheTable,
    private readonly evictor: Evictor,
  ) {}

  get(text: string): IoBuffer | undefined {
    const { lookup, entries, store, counts } = this.table;
    store.selfRepair.runIfNeeded();
    for (;;) {
      const key = lookup.keys.packNew(text);
      const bucket = lookup.buckets.of(key.hash);
      const stamp = lookup.buckets.stampOf(bucket);
      const entry = lookup.entryAt(bucket, stamp, lookup.wayOf(bucket, stamp, key));
      const hasValue = entries.hasValue(entry);
      if (hasValue && entries.isExpired(entry)) this.look(text);
      else if (hasValue) {
        const buffer = store.selfRepair.guard(this.holdListed, entry, bucket, stamp);
        if (buffer !== undefined) return buffer;
      }
      this.table.checkNotDestroyed();
      if (hasValue || !lookup.buckets.isStill(bucket, stamp)) continue;
      counts[Count.Misses]++;
      return undefined;
    }
  }

  /** Counts as a `get`. */
  decode<Result>(text: string, decode: Decode<Result>): Result | undefined {
    const { lookup, entries, policy, counts } = this.table;
    const key = lookup.keys.packNew(text);
    const bucket = lookup.buckets.of(key.hash);
    const stamp = lookup.buckets.stampOf(bucket);
    const entry = lookup.entryAt(bucket, stamp, lookup.wayOf(bucket, stamp, key));
    const bounds = entries.isPresent(entry) ? entries.boundsOf(entry) : undefined;
    const copied =
      bounds !== undefined && lookup.buckets.isStill(bucket, stamp) ? this.copySmall(bounds) : undefined;
    if (copied === undefined || !lookup.buckets.isStill(bucket, stamp) || this.table.isDestroyed)
      return decodeAndRelease(this.get(text), decode);
    policy.onHit(entry);
    counts[Count.Hits]++;
    return decode(copied, 0, (bounds as Bounds).limit);
  }

  /** Nothing if the entry has been freed. */
  decodeSeen<Result>(seen: Seen, decode: Decode<Result>): Result | undefined {
    const bounds = seen.bounds as Bounds;
    const copied = this.copySmall(bounds);
    if (copied === undefined) return decodeAndRelease(this.borrow(seen), decode);
    return this.isKept(seen) ? decode(copied, 0, bounds.limit) : undefined;
  }

  /** The key's entry, which may be a placeholder but has not expired. It counts as no read. */
  look(text: string): Seen | undefined {
    for (;;) {
      const seen = this.table.see(text);
      this.table.checkNotDestroyed();
      if (seen === undefined || seen.expiresAt === NEVER || seen.expiresAt > now()) return seen;
      this.evictor.dropValue(seen);
      this.evictor.keepLimits();
    }
  }

  /** A buffer over an entry's value, or nothing if the entry has been freed. It counts as no read. */
  borrow(seen: Seen): IoBuffer | undefined {
    this.table.store.selfRepair.runIfNeeded();
    return this.table.store.selfRepair.guard(this.holdSeen, seen);
  }

  *keys(): Generator<string, undefined> {
    const { lookup, entries } = this.table;
    for (const [key, isExpired] of lookup.all(
      (entry) => entries.hasValue(entry) && ([lookup.keys.textOf(entry), entries.isExpired(entry)] as const),
    ))
      if (!isExpired || (!this.table.isDestroyed && this.look(key)?.bounds !== undefined)) yield key;
  }

  /** The reader counts itself in first, so if the entry still stands after that, its chunk cannot have been freed. */
  private readonly holdListed = (entry: number, bucket: number, stamp: number): IoBuffer | undefined => {
    const { table } = this;
    const { entries, store } = table;
    const bounds = entries.boundsOf(entry);
    const record = store.records.addReader(entries.chunkOf(entry), entries.recordOf(entry));
    if (record === NO_RECORD) return undefined;
    if (!table.lookup.buckets.isStill(bucket, stamp) || table.isDestroyed)
      return void store.records.drop(record);
    table.policy.onHit(entry);
    table.counts[Count.Hits]++;
    return bufferOver(store.tickets.hold(record, store.pool, bounds), bounds);
  };

  private readonly holdSeen = (seen: Seen): IoBuffer | undefined => {
    const { entries, store } = this.table;
    const bounds = seen.bounds as Bounds;
    const record = store.records.addReader(seen.chunk, entries.recordOf(seen.entry));
    if (record === NO_RECORD) return undefined;
    if (!this.isKept(seen)) return void store.records.drop(record);
    return bufferOver(store.tickets.hold(record, store.pool, bounds), bounds);
  };

  /** Whether an entry has kept its chunk from when it was seen until now. */
  private isKept(seen: Seen): boolean {
    return this.table.entries.isStill(seen) && !this.table.isDestroyed;
  }

  /** With no hold, the chunk may have gone to another owner. So decode the copy only after seeing that the entry is still there. */
  private copySmall({ offset, limit: length }: Bounds): Region | undefined {
    if (length > MAX_UNHELD_BYTES) return undefined;
    scratch ??= new Region(new ArrayBuffer(MAX_UNHELD_BYTES), 0, MAX_UNHELD_BYTES);
    const { regions, ledger } = this.table.store;
    const region = regions.regionFor(offset - ledger.poolStart, length);
    const at = (offset - region.start) | 0;
    if (length > MAX_LOOP_BYTES) copy(region.range(at, length), scratch.bytes, 0);
    else {
      const [from, to] = [region.view, scratch.view];
      let index = 0;
      for (; index <= length - 4; index += 4) to.setInt32(index, from.getInt32(at + index, true), true);
      for (; index < length; index++) to.setUint8(index, from.getUint8(at + index));
    }
    return scratch;
  }
}

function decodeAndRelease<Result>(buffer: IoBuffer | undefined, decode: Decode<Result>): Result | undefined {
  try {
    return buffer && decode(buffer._lease.region, buffer._base, buffer._limit);
  } finally {
    buffer?.release();
  }
}
