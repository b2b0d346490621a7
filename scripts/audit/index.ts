/**
 * The one audit of a pool at rest, for tests, both checkers and the stress run. At rest means that no thread is inside a
 * call, and that the dead have been recovered. It throws the first rule that it finds broken.
 */
import type { SharedCache } from '../../lib/cache/cache.js';
import type { Channel } from '../../lib/channel/channel.js';
import { Ledger } from '../../lib/layout/ledger.js';
import { auditCache } from './cache.js';
import { auditChannel } from './channel.js';
import { auditPool } from './pool.js';
import { check } from './rule.js';

/** A list that is given must be complete: no other cache, or channel, of the pool may hold anything. */
export interface Attached {
  caches?: object[];
  channels?: object[];
}

export function audit(pool: Ledger | { share(): unknown }, { caches, channels }: Attached = {}): void {
  // These come first, since a look at a cache or a channel finishes what a dead thread left in it.
  const cached = caches?.flatMap((cache) => auditCache((cache as SharedCache)._table));
  const queued = channels?.flatMap((channel) => auditChannel((channel as Channel)._queue));
  const tickets = auditPool(pool instanceof Ledger ? pool : ledgerOf(pool));
  check(cached === undefined || isSame(cached, tickets.cached), "a cache's value was lost");
  check(queued === undefined || isSame(queued, tickets.queued), 'a queued buffer was lost');
}

export { auditCache, auditChannel };

function ledgerOf(allocator: { share(): unknown }): Ledger {
  return new Ledger((allocator.share() as { slabpool: [number, [SharedArrayBuffer]] }).slabpool[1][0]);
}

function isSame(some: string[], others: string[]): boolean {
  return some.sort().join() === others.sort().join();
}
