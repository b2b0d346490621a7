import { MAX_SIZE } from '../checks.js';
import { exposedPartsOf } from '../memory/exposed.js';
import { isShared, Region } from '../memory/region.js';

/** A region's views cost more than all the rest of a custom allocation, so blocks of one shared memory have one between them. */
export class CustomRegions {
  private readonly latest = new WeakMap<ArrayBufferLike, Region>();

  regionFor(memory: ArrayBufferLike, start: number, length: number): Region {
    const latest = this.latest.get(memory);
    if (latest !== undefined && latest.start <= start && start + length <= latest.start + latest.bytes.length)
      return latest;
    // Private memory can shrink, which only a view of just this block would show.
    if (!isShared(memory)) return new Region(memory, start, length);
    // A block of a pool in brought memory stays within that pool, since the rest is other people's.
    const [from, to] = exposedPartsOf(memory)?.find(
      ([from, to]) => from <= start && start + length <= to,
    ) ?? [0, Number.POSITIVE_INFINITY];
    const whole = Math.min(to, memory.byteLength) - from;
    const region = whole <= MAX_SIZE ? new Region(memory, from, whole) : new Region(memory, start, length);
    this.latest.set(memory, region);
    return region;
  }
}
