import { writeSync } from 'node:fs';
import type { IoBuffer, SharedCache } from 'slabpool';
import type { SharedCache as Internals } from '../../lib/cache/cache.js';
import { ifNot, Tally, verify } from './shared.js';

export const CACHE_BOUNDS = { maxBytes: 32 * 1024, maxEntries: 24 };
const KEYS = 40;
/** Every thread replaces this key, always with a pin, so it is never absent. */
const PINNED = 0;
const HEADER_BYTES = 12;
export const BRIEF_MS = 2;

/** Writes and checks a cache's values: a key, a writer, a number that only rises, and bytes made from that. */
export class CacheUser {
  private written = 0;
  private readonly lastSeen = new Map<string, number>();

  constructor(
    private readonly cache: SharedCache,
    private readonly writer: number,
    private readonly tallies: BigInt64Array,
  ) {}

  step(random: () => number): void {
    const key = Math.floor(random() ** 3 * KEYS);
    const choice = random();
    const size = HEADER_BYTES + 1 + Math.floor(random() ** 2 * 4000);
    if (choice < 0.4) this.read(key);
    else if (choice < 0.5) this.move(key, size);
    else if (choice < 0.58) this.count();
    else if (choice < 0.65) this.update(key, size);
    else if (choice < 0.92 || key === PINNED) this.write(key, size, random() < 0.5, random() < 0.2);
    else if (choice < 0.96) this.cache.touch(`key ${key}`, BRIEF_MS);
    else this.cache.delete(`key ${key}`);
  }

  write(key = PINNED, size = 64, transfer = false, isBrief = false): void {
    const pin = key === PINNED;
    ifNot('ERR_POOL_EXHAUSTED', () => {
      using value = this.valueFor(key, size);
      this.cache.set(`key ${key}`, value, { pin, transfer, ttlMs: isBrief && !pin ? BRIEF_MS : undefined });
      this.lastSeen.set(`${key} ${this.writer}`, this.written);
    });
  }

  /** Its load may be overtaken by a write of its own, which must then win. */
  async fetch(random: () => number): Promise<void> {
    const key = 1 + Math.floor(random() * (KEYS - 1));
    const load = (): IoBuffer | undefined => {
      const value = ifNot('ERR_POOL_EXHAUSTED', () => this.valueFor(key, 64));
      if (random() < 0.5) this.write(key);
      return value;
    };
    (await this.cache.fetch(`key ${key}`, load))?.release();
    this.read(key);
  }

  /** Nothing writes this key, so two of its loads may overlap only if the first one's thread has been recovered. */
  async loadAlone(): Promise<void> {
    const { cache, tallies } = this;
    const load = async (): Promise<string> => {
      const other = Number(Atomics.exchange(tallies, Tally.loader, BigInt(this.writer)));
      if (other !== 0 && this.parts.table.store.threads.isSeated(other))
        this.report(`a load ran beside that of thread ${other}`);
      await new Promise(setImmediate);
      Atomics.store(tallies, Tally.loader, 0n);
      Atomics.add(tallies, Tally.loads, 1n);
      return '';
    };
    cache.touch('alone', 0);
    // A value that found no room would let all its waiters load at once, and a pin's is an error instead.
    await cache.fetch('alone', load, { pin: true, takeOverMs: Number.POSITIVE_INFINITY }).then(
      (value) => value?.release(),
      (error) =>
        ifNot('ERR_POOL_EXHAUSTED', () => {
          throw error;
        }),
    );
  }

  read(key = PINNED): void {
    using value = this.cache.get(`key ${key}`);
    if (value === undefined) {
      if (key === PINNED) this.report('the pinned key was absent');
      return;
    }
    const [itsKey, writer, number] = [value.getInt(), value.getInt(), value.getInt()];
    const newest = this.lastSeen.get(`${key} ${writer}`) ?? 0;
    if (itsKey !== key) this.report(`key ${key} gave the value of key ${itsKey}`);
    else if (number < newest)
      this.report(`key ${key} gave value ${number} of thread ${writer}, after ${newest}`);
    this.lastSeen.set(`${key} ${writer}`, number);
    verify(value, 1 + (number % 255), this.tallies);
  }

  /** Call when the workers so far have stopped. */
  forgetWriters(): void {
    this.lastSeen.clear();
  }

  /** A killed thread may or may not have added its last one. Call this when no thread is counting. */
  checkCount(): void {
    const [begun, ended] = [Tally.countsBegun, Tally.countsEnded].map((it) =>
      Atomics.exchange(this.tallies, it, 0n),
    );
    const count = BigInt(this.cache.getText('count') ?? 0);
    if (count < ended || count > begun)
      this.report(`the count is ${count}, after ${ended} to ${begun} increments`);
  }

  private get parts(): Internals['_cacheParts'] {
    return (this.cache as unknown as Internals)._cacheParts;
  }

  private valueFor(key: number, size: number): IoBuffer {
    const value = this.cache.allocator.allocateUnsafe(size);
    const number = ++this.written;
    return value
      .sweep(1 + (number % 255))
      .putInt(0, key)
      .putInt(4, this.writer)
      .putInt(8, number);
  }

  private count(): void {
    Atomics.add(this.tallies, Tally.countsBegun, 1n);
    const sum = ifNot('ERR_POOL_EXHAUSTED', () => this.cache.increment('count', 1, { pin: true }));
    Atomics.add(
      this.tallies,
      sum === undefined ? Tally.countsBegun : Tally.countsEnded,
      sum === undefined ? -1n : 1n,
    );
  }

  private update(key: number, size: number): void {
    const change = (value: IoBuffer | undefined): IoBuffer | undefined => value && this.valueFor(key, size);
    if (ifNot('ERR_POOL_EXHAUSTED', () => this.cache.update(`key ${key}`, change)))
      this.lastSeen.set(`${key} ${this.writer}`, this.written);
  }

  /** So small a cache never has gaps enough to move its values by itself. */
  private move(key: number, size: number): void {
    const { mover, evictor, table } = this.parts;
    const seen = table.see(`key ${key}`);
    if (seen?.bounds !== undefined && mover.move(seen)) Atomics.add(this.tallies, Tally.moves, 1n);
    else mover.makeRoom(16 * size, undefined, table.store.slabTable.pages.top);
    evictor.keepLimits();
  }

  /** It writes at once, since a worker's console is lost when it is killed. */
  private report(fault: string): void {
    Atomics.add(this.tallies, Tally.misread, 1n);
    writeSync(2, `on thread ${this.writer}, ${fault}\n`);
  }
}
