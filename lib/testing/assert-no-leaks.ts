import type { Allocator } from '../allocation/allocator.js';
import { failure, outOfRange, quote } from '../errors.js';
import { amountOf, paragraphsOf } from '../stats/report.js';

const SHOWN = 10;

/** Throws `ERR_LEAKED`, with a report, if any buffer of the allocator is live on any thread. */
export function assertNoLeaks(allocator: Allocator): void {
  if (typeof allocator?.leaks !== 'function') throw outOfRange('allocator', 'an Allocator', allocator);
  const leaks = allocator.leaks();
  if (leaks.length === 0) return;
  const report = [`${quote(allocator.name)} still has ${amountOf(leaks)}.`, ...paragraphsOf(leaks, SHOWN)];
  throw Object.assign(failure('ERR_LEAKED', report.join('\n\n')), { leaks });
}
