/** When a thread asks for a pool to be purged. Asking changes nothing shared, so a kill leaves nothing half done. */
import { performance } from 'node:perf_hooks';
import { isMainThread } from 'node:worker_threads';
import { loadInOrder, storeWord } from '../../../lib/layout/atomics.js';
import type { Ledger } from '../../../lib/layout/ledger.js';
import { mayHaveSystemPages, systemPages } from '../../../lib/memory/madvise.js';
import { Mark, Purging, poolSectionsOf } from '../layout.js';
import { BRANCH, listenForRequests, ownPools, type PurgeRequest, post } from './mailbox.js';
import { trimNow } from './scheduler.js';

/** A request that has had no effect by then is made again, since nobody may have been listening. */
const RETRY_MS = 1000;

const dropped = new FinalizationRegistry<number>((id) => {
  const pool = ownPools.get(id);
  if (pool === undefined || pool.memory() !== undefined) return;
  ownPools.delete(id);
  storeWord(poolSectionsOf(pool.ledger).purging, Purging.HasPool, 0);
});

export function canPurge(): boolean {
  return isMainThread ? systemPages() !== undefined : BRANCH !== undefined && mayHaveSystemPages();
}

export class PurgeRequests {
  private readonly isOn: boolean;
  private readonly words: Int32Array;
  /** The purger's count of each kind when this thread last asked, and the time. */
  private readonly asked = { wake: [-1, 0], trim: [-1, 0] };

  constructor(
    private readonly ledger: Ledger,
    private readonly pool: SharedArrayBuffer,
  ) {
    const { purging, marks } = poolSectionsOf(ledger);
    this.words = purging;
    this.isOn = ledger.purgeAfterMs !== Number.POSITIVE_INFINITY;
    if (!isMainThread || pool.byteLength === 0) return;
    ownPools.set(ledger.id, { ledger, memory: weakly(pool) });
    dropped.register(pool, ledger.id);
    listenForRequests();
    storeWord(purging, Purging.HasPool, 1);
    // Now, since it takes tens of milliseconds that a busy program could not spare later.
    if (this.isOn) systemPages();
    if (marks[Mark.Top] > 0) this.rescan();
  }

  /** Call when some memory has become unused. */
  wake(): void {
    if (this.isOn && loadInOrder(this.words, Purging.IsAwake) === 0) this.sendOnce('wake', Purging.Sleeps);
  }

  rescan(): void {
    if (this.isOn) this.send('rescan');
  }

  trim(): void {
    if (isMainThread) trimNow({ ledger: this.ledger, memory: () => this.pool });
    else this.sendOnce('trim', Purging.Trims);
  }

  private sendOnce(kind: 'wake' | 'trim', counter: Purging): void {
    const count = loadInOrder(this.words, counter);
    const now = performance.now();
    const [askedCount, askedAt] = this.asked[kind];
    if (count === askedCount && now - askedAt < RETRY_MS) return;
    this.send(kind);
    this.asked[kind] = [count, now];
  }

  private send(kind: PurgeRequest['kind']): void {
    const { ledger, pool } = this;
    const bringsPool = this.words[Purging.HasPool] === 0 && pool.byteLength > 0;
    post({ kind, id: ledger.id, memory: bringsPool ? [ledger.memory, pool] : undefined });
  }
}

/** A function of its own, so that the closure holds nothing else. */
function weakly(pool: SharedArrayBuffer): () => SharedArrayBuffer | undefined {
  const reference = new WeakRef(pool);
  return () => reference.deref();
}
