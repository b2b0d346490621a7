import type { Allocator } from '../allocation/allocator.js';
import { failure, formatBytes, outOfRange, quote } from '../errors.js';
import type { Leak } from '../stats/tracker.js';

const SHOWN = 10;

/** Throws `ERR_LEAKED`, with a report, if any buffer of the allocator is live on any thread. */
export function assertNoLeaks(allocator: Allocator): void {
  if (typeof allocator?.leaks !== 'function') throw outOfRange('allocator', 'an Allocator', allocator);
  const leaks = allocator.leaks();
  if (leaks.length === 0) return;
  const total = (field: 'count' | 'bytes'): number => leaks.reduce((sum, leak) => sum + leak[field], 0);
  const report = [
    `${quote(allocator.name)} still has ${amount(total('count'), total('bytes'))}.`,
    ...leaks.slice(0, SHOWN).map(paragraphOf),
    ...(leaks.length > SHOWN ? [`leaks() lists ${leaks.length - SHOWN} more groups.`] : []),
  ];
  throw Object.assign(failure('ERR_LEAKED', report.join('\n\n')), { leaks });
}

function amount(count: number, bytes: number): string {
  return `${count} ${count === 1 ? 'buffer' : 'buffers'} (${formatBytes(bytes)})`;
}

function paragraphOf({ count, bytes, threadId, state, stack }: Leak): string {
  const holding = {
    held: `held by thread ${threadId}: release each, or declare it with "using"`,
    'in-flight': `in flight from thread ${threadId}: receive or revoke each handle`,
    collected: `collected on thread ${threadId} without a release`,
  }[state];
  const site = stack === undefined ? 'Run with SLABPOOL_LEAKS=all to see where from.' : `Allocated\n${stack}`;
  return `${amount(count, bytes)} ${holding}. ${site}`;
}
