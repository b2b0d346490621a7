import { writeSync } from 'node:fs';
import type { SharedCache } from 'slabpool';
import { ifNot, Tally, verify } from './shared.js';

export const CACHE_BOUNDS = { maxBytes: 32 * 1024, maxEntries: 24 };
const KEYS = 40;
/** Every thread replaces this key, always with a pin, so it is never absent. */
const PINNED = 0;
const HEADER_BYTES = 12;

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
    if (choice < 0.55) this.read(key);
    else if (choice < 0.95 || key === PINNED)
      this.write(key, HEADER_BYTES + 1 + Math.floor(random() ** 2 * 4000), random() < 0.5);
    else this.cache.delete(`key ${key}`);
  }

  write(key = PINNED, size = 64, transfer = false): void {
    const number = ++this.written;
    ifNot('ERR_POOL_EXHAUSTED', () => {
      using value = this.cache.allocator.allocateUnsafe(size).sweep(1 + (number % 255));
      value.putInt(0, key).putInt(4, this.writer).putInt(8, number);
      this.cache.set(`key ${key}`, value, { pin: key === PINNED, transfer });
      this.lastSeen.set(`${key} ${this.writer}`, number);
    });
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

  /** It writes at once, since a worker's console is lost when it is killed. */
  private report(fault: string): void {
    Atomics.add(this.tallies, Tally.misread, 1n);
    writeSync(2, `on thread ${this.writer}, ${fault}\n`);
  }
}
