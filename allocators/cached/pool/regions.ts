import { MAX_SIZE } from '../../../lib/checks.js';
import type { Ledger } from '../../../lib/layout/ledger.js';
import { exposePart } from '../../../lib/memory/exposed.js';
import { Region } from '../../../lib/memory/region.js';

const STRIDE = 2 ** 30;

/** Regions over a pool of any size. One starts at each GiB and overlaps the next, so no chunk straddles two. */
export class PoolRegions {
  /** The checkers shorten it, so that their small slabs straddle regions too. */
  static stride = STRIDE;
  private readonly regions: Region[] = [];

  constructor(
    private readonly pool: SharedArrayBuffer,
    private readonly ledger: Ledger,
  ) {
    if (ledger.isBrought) exposePart(pool, [ledger.poolStart, ledger.poolStart + ledger.maxBytes]);
  }

  /** `offset` counts from the start of the pool. */
  regionFor(offset: number, size: number): Region {
    if (size >= STRIDE) return this.newRegion(offset, size);
    const index = offset < PoolRegions.stride ? 0 : (offset / PoolRegions.stride) | 0;
    this.regions[index] ??= this.newRegion(index * PoolRegions.stride, MAX_SIZE);
    return this.regions[index];
  }

  private newRegion(offset: number, most: number): Region {
    const { poolStart, maxBytes, isBrought } = this.ledger;
    const region = new Region(this.pool, poolStart + offset, Math.min(maxBytes - offset, most));
    // A view of brought memory must not mark the whole SharedArrayBuffer as the pool's.
    region.isExposed = isBrought;
    return region;
  }
}
