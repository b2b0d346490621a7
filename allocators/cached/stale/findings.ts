import { isMainThread } from 'node:worker_threads';
import { quote, warn } from '../../../lib/errors.js';
import { add, loadWord, swap } from '../../../lib/layout/atomics.js';
import type { Ledger } from '../../../lib/layout/ledger.js';
import { UNTRACKED } from '../../../lib/ownership/lease-references.js';
import { SiteTable } from '../../../lib/stats/sampling/site-table.js';
import { Clock, type ShadowSections } from './layout.js';

/** Between these two, a finding's word is its release's site plus 2. */
const NONE = 0;
const TOLD = -1;

const NOT_ALLOCATED_BY_USER = '    (no stack)';
const NOT_RELEASED_BY_USER =
  '    (by slabpool: its last holder was a cache, a channel or a handle that let go of it, or a thread that stopped)';

/**
 * Stale writes, one for each site of allocation. They are shared, so that the process warns of each once, and so that
 * another thread can warn for a worker that never gets a turn to, as one of piscina's may not.
 */
export class Findings {
  readonly releaseSites: SiteTable;
  private countTold = 0;

  constructor(
    private readonly ledger: Ledger,
    private readonly sections: ShadowSections,
  ) {
    this.releaseSites = new SiteTable({ sections });
  }

  add(allocationSite: number, releaseSite: number): void {
    const { findings, clocks } = this.sections;
    if (swap(findings, allocationSite + 1, NONE, releaseSite + 2)) add(clocks, Clock.Findings, 1);
  }

  /** Cheap while there is nothing new. */
  tellIfAny(): void {
    const count = this.sections.clocks[Clock.Findings];
    if (count === this.countTold) return;
    this.countTold = count;
    this.tell();
  }

  /** A worker leaves them to other threads until it has a turn, which a warning needs. */
  tell(): void {
    if (isMainThread) this.tellNow();
    else process.nextTick(() => this.tellNow());
  }

  private tellNow(): void {
    const { findings } = this.sections;
    for (let index = 0; index < findings.length; index++) {
      const seen = findings[index] > NONE ? loadWord(findings, index) : NONE;
      if (seen > NONE && swap(findings, index, seen, TOLD)) this.warnOf(index - 1, seen - 2);
    }
  }

  private warnOf(allocationSite: number, releaseSite: number): void {
    const { ledger, releaseSites } = this;
    warn(
      'SLABPOOL_STALE_WRITE',
      `memory of ${quote(ledger.name)} was written to after its release, as through a bytes() view that outlived its ` +
        'buffer. Release the buffer later, or keep a copy from getBytes().\n' +
        `Allocated\n${allocationSite === UNTRACKED ? NOT_ALLOCATED_BY_USER : new SiteTable(ledger).textOf(allocationSite)}\n` +
        `Released\n${releaseSite === UNTRACKED ? NOT_RELEASED_BY_USER : releaseSites.textOf(releaseSite)}`,
    );
  }
}
