import { MAX_SIZE } from '../../../lib/checks.js';
import { Region } from '../../../lib/memory/region.js';

const STRIDE = 2 ** 30;

/** Regions over a pool of any size. One starts at each GiB and overlaps the next, so no chunk straddles two. */
export class PoolRegions {
  /** The checkers shorten it, so that their small slabs straddle regions too. */
  static stride = STRIDE;
  private readonly regions: Region[] = [];

  constructor(private readonly pool: SharedArrayBuffer) {}

  regionFor(offset: number, size: number): Region {
    if (size >= STRIDE) return new Region(this.pool, offset, size);
    const index = offset < PoolRegions.stride ? 0 : (offset / PoolRegions.stride) | 0;
    return this.regions[index] ?? this.addRegion(index);
  }

  private addRegion(index: number): Region {
    const start = index * PoolRegions.stride;
    this.regions[index] = new Region(this.pool, start, Math.min(this.pool.byteLength - start, MAX_SIZE));
    return this.regions[index];
  }
}
