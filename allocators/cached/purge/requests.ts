/** What threads ask of the purger. Asking changes nothing shared, so a kill leaves nothing half done. */
import { isMainThread } from 'node:worker_threads';
import { loadInOrder, loadWord, notify, storeWord, waitForChange } from '../../../lib/layout/atomics.js';
import { Ledger } from '../../../lib/layout/ledger.js';
import { MAY_PURGE, mayHaveSystemPages, systemPages } from '../../../lib/memory/madvise.js';
import { now } from '../../../lib/runtime/clock.js';
import { WeakValues } from '../../../lib/runtime/weak-values.js';
import { PageCount, Purging, poolSectionsOf } from '../pool/layout.js';
import { HAS_OWN_CHANNEL, listen, post } from './mailbox.js';
import { trimNow, trimSoon, watchPool } from './scheduler.js';

interface Request {
  kind: 'wake' | 'rescan' | 'trim';
  id: number;
  /** Only for a pool that the main thread does not have. */
  memory: [ledger: SharedArrayBuffer, pool: SharedArrayBuffer] | undefined;
}

const enum Answer {
  None,
  Yes,
  No,
}

/** A request that has had no effect by then is made again, since nobody may have been listening. */
const RETRY_MS = 1000;
/** How long a worker waits to hear whether the main thread can purge. */
const ANSWER_MS = 500;

/** The pools that the main thread has itself. */
const ledgers = new Map<number, Ledger>();
const pools = new WeakValues<number, SharedArrayBuffer>((id) => {
  storeWord(poolSectionsOf(ledgers.get(id) as Ledger).purging, Purging.HasPool, 0);
  ledgers.delete(id);
});
let answer: Int32Array | undefined;

if (isMainThread && MAY_PURGE) {
  listen((message: Request | Int32Array) => {
    if (!ArrayBuffer.isView(message)) return serve(message);
    storeWord(message, 0, canPurge() ? Answer.Yes : Answer.No);
    notify(message, 0);
  });
}

/** Only the main thread can find out. While that is blocked, a worker goes by its flags and what is installed. */
export function canPurge(): boolean {
  if (isMainThread || !MAY_PURGE) return systemPages() !== undefined;
  if (answer === undefined) {
    answer = new Int32Array(new SharedArrayBuffer(4));
    post(answer);
    waitForChange(answer, 0, Answer.None, ANSWER_MS);
  }
  const heard = loadWord(answer, 0);
  return heard === Answer.None ? HAS_OWN_CHANNEL && mayHaveSystemPages() : heard === Answer.Yes;
}

function serve({ kind, id, memory }: Request): void {
  const pool = pools.get(id) ?? memory?.[1];
  const ledger = ledgers.get(id) ?? (memory && new Ledger(memory[0]));
  if (pool === undefined || ledger === undefined) return;
  if (kind === 'trim') trimSoon(ledger, pool);
  else watchPool(ledger, pool, kind === 'rescan');
}

/** One thread's requests for one pool. */
export class PurgeRequests {
  private readonly isOn: boolean;
  private readonly words: Int32Array;
  /** The purger's count of each kind when this thread last asked, and the time. */
  private readonly asked = { wake: [-1, -RETRY_MS], trim: [-1, -RETRY_MS] };

  constructor(
    private readonly ledger: Ledger,
    private readonly pool: SharedArrayBuffer,
  ) {
    const { purging, pageCounts } = poolSectionsOf(ledger);
    this.words = purging;
    this.isOn = ledger.purgeAfterMs !== Number.POSITIVE_INFINITY;
    if (pool.byteLength === 0 || ledger.isBrought) return;
    const wasKnown = purging[Purging.HasPool] !== 0;
    if (isMainThread) {
      pools.set(ledger.id, pool);
      ledgers.set(ledger.id, ledger);
      storeWord(purging, Purging.HasPool, 1);
    }
    // The purger lets go of a pool that no running thread knows, though a handle may be on its way here.
    if (pageCounts[PageCount.Top] > 0 && (isMainThread || !wasKnown)) this.rescan();
  }

  /** Call when some memory has become unused. */
  wake(): void {
    if (this.isOn && loadInOrder(this.words, Purging.IsAwake) === 0) this.sendOnce('wake', Purging.Sleeps);
  }

  rescan(): void {
    if (this.isOn) this.send('rescan');
  }

  trim(): void {
    if (this.ledger.isBrought) return;
    if (isMainThread && this.pool.byteLength > 0) trimNow(this.ledger, this.pool);
    else this.sendOnce('trim', Purging.Trims);
  }

  private sendOnce(kind: 'wake' | 'trim', counter: Purging): void {
    const count = loadInOrder(this.words, counter);
    const [askedCount, askedAt] = this.asked[kind];
    if (count === askedCount && now() - askedAt < RETRY_MS) return;
    this.send(kind);
    this.asked[kind] = [count, now()];
  }

  private send(kind: Request['kind']): void {
    const { ledger, pool } = this;
    const bringsPool = HAS_OWN_CHANNEL && this.words[Purging.HasPool] === 0 && pool.byteLength > 0;
    const request: Request = { kind, id: ledger.id, memory: bringsPool ? [ledger.memory, pool] : undefined };
    if (MAY_PURGE) (isMainThread ? serve : post)(request);
  }
}
