/**
 * How requests reach the main thread, which alone may load koffi. Every thread with a broadcast
 * channel open gets each message, and a blocked one keeps it. So a request that brings a pool
 * goes on a channel that only the main thread and one of its workers, with those under it, have.
 */
import { BroadcastChannel, isMainThread } from 'node:worker_threads';
import { LAYOUT_VERSION, Ledger } from '../../../lib/layout/ledger.js';
import { MAY_PURGE } from '../../../lib/memory/madvise.js';
import { addMemoryPressure } from '../../../lib/memory/pressure.js';
import { Region } from '../../../lib/memory/region.js';
import { onWorkerExit, onWorkerWatched } from '../../../lib/threads/exits.js';
import { thisThread } from '../../../lib/threads/lineage.js';
import { Geometry } from '../geometry.js';
import { Mark, poolSectionsOf } from '../layout.js';
import { letGoOfUnshared, type PurgeablePool, trimSoon, watchPool } from './scheduler.js';

export interface PurgeRequest {
  kind: 'wake' | 'rescan' | 'trim';
  id: number;
  /** Only for a pool that the main thread does not have. */
  memory: [ledger: SharedArrayBuffer, pool: SharedArrayBuffer] | undefined;
}

/** The birth mark of the main thread's worker that this thread is, or is under. */
export const BRANCH = thisThread.lineage[0] === 0 ? thisThread.lineage[1] : undefined;
const EVERYONE = 0;

/** The main thread's own pools, held weakly. */
export const ownPools = new Map<number, PurgeablePool>();
const channels = new Map<number, BroadcastChannel>();
/** For each running worker: its birth mark, and the pools that it has brought and that are still in use here. */
const branches = new Map<number, { mark: number; brought: Set<WeakRef<BroughtPool>> }>();

/** Held until it has been purged, or the worker that brought it has stopped. */
class BroughtPool implements PurgeablePool {
  constructor(
    readonly ledger: Ledger,
    private pool: SharedArrayBuffer | undefined,
  ) {}

  memory(): SharedArrayBuffer | undefined {
    return this.pool;
  }

  /** This may be the pool's last reference, so the garbage collector is told what it is worth. */
  drop(): void {
    const touched =
      poolSectionsOf(this.ledger).marks[Mark.Top] * new Geometry(this.ledger.maxBytes).pageBytes;
    if (this.pool !== undefined) addMemoryPressure(new Region(this.pool, 0, 0), touched);
    this.pool = undefined;
  }
}

if (isMainThread && MAY_PURGE) {
  onWorkerWatched((workerId, mark) => {
    if (mark === undefined) return;
    const brought = new Set<WeakRef<BroughtPool>>();
    branches.set(workerId, { mark, brought });
    open(mark, (request) => receive(request, brought));
  });
  onWorkerExit((workerId) => {
    const branch = branches.get(workerId);
    if (branch !== undefined) {
      branches.delete(workerId);
      channels.get(branch.mark)?.close();
      channels.delete(branch.mark);
      for (const pool of branch.brought) pool.deref()?.drop();
    }
    letGoOfUnshared();
  });
}

export function listenForRequests(): void {
  if (MAY_PURGE) open(EVERYONE, receive);
}

export function post(request: PurgeRequest): void {
  const address = request.memory === undefined ? EVERYONE : BRANCH;
  if (isMainThread) receive(request);
  // Workers hear each other too, and take those messages so that they do not pile up.
  else if (MAY_PURGE && address !== undefined) open(address, () => {}).postMessage(request);
}

function receive({ kind, id, memory }: PurgeRequest, brought?: Set<WeakRef<BroughtPool>>): void {
  let pool = ownPools.get(id);
  if (memory !== undefined && brought !== undefined) {
    for (const earlier of brought) if (earlier.deref() === undefined) brought.delete(earlier);
    const arrived = new BroughtPool(new Ledger(memory[0]), memory[1]);
    brought.add(new WeakRef(arrived));
    pool = arrived;
  }
  if (pool === undefined) return;
  if (kind === 'trim') trimSoon(pool);
  else watchPool(pool, kind === 'rescan');
}

function open(address: number, listener: (request: PurgeRequest) => void): BroadcastChannel {
  const known = channels.get(address);
  if (known !== undefined) return known;
  const channel = new BroadcastChannel(`slabpool.purge.${LAYOUT_VERSION}.${address}`);
  channel.onmessage = (event) => listener((event as { data: PurgeRequest }).data);
  channel.unref();
  channels.set(address, channel);
  return channel;
}
