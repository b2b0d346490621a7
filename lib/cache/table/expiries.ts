/**
 * When each entry expires, under a tree in which each node has the earliest time below it. The leaves are the truth,
 * and only an entry's owner writes its leaf. The nodes are hints. One may be too early, and is corrected when it is
 * next looked at. None stays too late, since whoever writes a node then reads its children again.
 */
import { barrier } from '../../layout/atomics.js';
import type { WakeSignal } from '../../layout/wake-signal.js';
import { type CacheLayout, EXPIRY_FAN_OUT, expiryLevelsFor } from './layout.js';

export const NEVER = Number.POSITIVE_INFINITY;
const NONE = -1;

export class Expiries {
  /** How many more nodes `nextExpired` may open. */
  looksLeft = 0;
  /** Zero stands for never, so that a cache with no expiry touches none of this. */
  private readonly times: Float64Array;
  private readonly starts: number[];
  private readonly top: number;

  /** `sooner` is fired when the earliest time of all comes forward. */
  constructor(
    { sections }: CacheLayout,
    readonly sooner: WakeSignal,
  ) {
    this.times = sections.expiries;
    this.starts = expiryLevelsFor(sections.entries.length);
    this.top = this.starts.length - 2;
  }

  /** No entry expires before this. */
  get earliest(): number {
    return this.timeAt(this.top, 0);
  }

  of(entry: number): number {
    return this.times[entry] || NEVER;
  }

  set(entry: number, expiresAt: number): void {
    if (this.of(entry) !== expiresAt) this.times[entry] = expiresAt === NEVER ? 0 : expiresAt;
    if (expiresAt === NEVER) return;
    barrier();
    for (let level = 1, node = entry, time = expiresAt; level <= this.top; level++) {
      node = (node / EXPIRY_FAN_OUT) | 0;
      if (time < this.timeAt(level, node)) time = this.refresh(level, node);
    }
  }

  /** The first entry from `from` up whose time has passed, or −1. */
  nextExpired(from: number, now: number, level = this.top, node = 0): number {
    if (this.timeAt(level, node) > now || (node + 1) * EXPIRY_FAN_OUT ** level <= from) return NONE;
    if (level === 0) return node;
    if (this.looksLeft-- <= 0) return NONE;
    for (let child = node * EXPIRY_FAN_OUT, end = child + EXPIRY_FAN_OUT; child < end; child++) {
      const found = this.nextExpired(from, now, level - 1, child);
      if (found !== NONE) return found;
    }
    this.refresh(level, node);
    return NONE;
  }

  /** Call after a recovery. The dead thread may have written a node too late a time, and never read its children again. */
  refreshAll(extent: number): void {
    for (let level = 1, nodes = extent; level <= this.top; level++) {
      nodes = Math.ceil(nodes / EXPIRY_FAN_OUT);
      for (let node = 0; node < nodes; node++) this.refresh(level, node);
    }
  }

  private timeAt(level: number, node: number): number {
    return this.times[this.starts[level] + node] || NEVER;
  }

  private refresh(level: number, node: number): number {
    for (;;) {
      let time = NEVER;
      for (let child = node * EXPIRY_FAN_OUT, end = child + EXPIRY_FAN_OUT; child < end; child++)
        time = Math.min(time, this.timeAt(level - 1, child));
      const before = this.timeAt(level, node);
      if (time === before) return time;
      this.times[this.starts[level] + node] = time === NEVER ? 0 : time;
      barrier();
      if (level === this.top && time < before) this.sooner.fireIfAwaited();
    }
  }
}
