/** How any thread asks the main thread, which alone may load koffi, to purge a pool. */
import { BroadcastChannel, isMainThread } from 'node:worker_threads';
import { add, loadAfterStore, storeWord } from '../../../lib/layout/atomics.js';
import { LAYOUT_VERSION, Ledger } from '../../../lib/layout/ledger.js';
import { mayHaveSystemPages, systemPages } from '../../../lib/memory/madvise.js';
import { onWorkerWatched } from '../../../lib/threads/exits.js';
import { thisThread } from '../../../lib/threads/lineage.js';
import { Purging, poolSectionsOf } from '../layout.js';
import { type PurgeablePool, trimNow, trimSoon, watchPool } from './scheduler.js';

type Kind = 'wake' | 'rescan' | 'trim';

interface Message {
  kind: Kind;
  id: number;
  /** Only for a pool that the main thread does not have. It then holds the pool until it has purged it. */
  memory: [ledger: SharedArrayBuffer, pool: SharedArrayBuffer] | undefined;
}

/** The main thread's own pools, held weakly. */
const pools = new Map<number, PurgeablePool>();
const dropped = new FinalizationRegistry<number>((id) => {
  const pool = pools.get(id);
  if (pool === undefined || pool.memory() !== undefined) return;
  pools.delete(id);
  const { purging } = poolSectionsOf(pool.ledger);
  storeWord(purging, Purging.HasPool, 0);
  add(purging, Purging.Sleeps, 1);
});
let broadcast: BroadcastChannel | undefined;

// A worker may make a pool that the main thread never sees.
if (isMainThread) onWorkerWatched(openBroadcast);

export function canPurge(): boolean {
  return isMainThread ? systemPages() !== undefined : thisThread.lineage[0] === 0 && mayHaveSystemPages();
}

export class PurgeRequests {
  private readonly isOn: boolean;
  /** The purger's counts when this thread last asked. Asking changes nothing shared, so a kill leaves nothing. */
  private wokenAt = -1;
  private trimmedAt = -1;

  constructor(
    private readonly ledger: Ledger,
    private readonly words: Int32Array,
    private readonly pool: SharedArrayBuffer,
  ) {
    this.isOn = ledger.purgeAfterMs !== Number.POSITIVE_INFINITY;
    if (!isMainThread || pool.byteLength === 0) return;
    pools.set(ledger.id, { ledger, memory: weakly(pool) });
    dropped.register(pool, ledger.id);
    storeWord(words, Purging.HasPool, 1);
    openBroadcast();
    // Now, since it takes tens of milliseconds that a busy program could not spare later.
    if (this.isOn) systemPages();
  }

  /** Call when something has been released. */
  wake(): void {
    const sleeps = loadAfterStore(this.words, Purging.Sleeps);
    if (!this.isOn || sleeps === this.wokenAt) return;
    this.send('wake');
    this.wokenAt = sleeps;
  }

  rescan(): void {
    if (this.isOn) this.send('rescan');
  }

  trim(): void {
    const trims = loadAfterStore(this.words, Purging.Trims);
    if (isMainThread) trimNow({ ledger: this.ledger, memory: () => this.pool });
    else if (trims !== this.trimmedAt) this.send('trim');
    this.trimmedAt = trims;
  }

  private send(kind: Kind): void {
    const { ledger, pool } = this;
    const bringsPool = this.words[Purging.HasPool] === 0 && pool.byteLength > 0;
    const message: Message = { kind, id: ledger.id, memory: bringsPool ? [ledger.memory, pool] : undefined };
    if (isMainThread) serve(message);
    else openBroadcast()?.postMessage(message);
  }
}

function serve({ kind, id, memory }: Message): void {
  const pool = memory ? { ledger: new Ledger(memory[0]), memory: () => memory[1] } : pools.get(id);
  if (pool === undefined) return;
  if (kind === 'trim') trimSoon(pool);
  else watchPool(pool, kind === 'rescan');
}

function openBroadcast(): BroadcastChannel | undefined {
  if (broadcast !== undefined || process.platform !== 'linux' || process.versions.deno !== undefined)
    return broadcast;
  const channel = new BroadcastChannel(`slabpool.purge.${LAYOUT_VERSION}`);
  // Workers hear each other too, and must take those messages or they would pile up.
  channel.onmessage = (event) => isMainThread && serve((event as { data: Message }).data);
  channel.unref();
  broadcast = channel;
  return broadcast;
}

/** A function of its own, so that the closure holds nothing else. */
function weakly(pool: SharedArrayBuffer): () => SharedArrayBuffer | undefined {
  const reference = new WeakRef(pool);
  return () => reference.deref();
}
