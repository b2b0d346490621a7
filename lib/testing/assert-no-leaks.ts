import type { Allocator } from '../allocation/allocator.js';
import { coreOf } from '../allocation/core.js';
import { failure, outOfRange, quote } from '../errors.js';
import type { Store } from '../ownership/store.js';
import { amountOf, paragraphsOf } from '../stats/reporting/report.js';

const SHOWN = 10;

/** Throws `ERR_LEAKED`, with a report, if any buffer of the allocator is live on any thread. It also warns of stale writes. */
export function assertNoLeaks(allocator: Allocator): void {
  if (typeof allocator?.leaks !== 'function') throw outOfRange('allocator', 'an Allocator', allocator);
  for (let store: Store | undefined = coreOf(allocator)?.store; store; store = store.upstream)
    store.checkReleased();
  const error = leakedError(allocator, []);
  if (error !== undefined) throw error;
}

/** @internal Nothing, if nothing is live. `notes` are paragraphs that come before the leaks. */
export function leakedError(
  allocator: Allocator,
  notes: string[],
  options?: ErrorOptions,
): Error | undefined {
  const leaks = allocator.leaks();
  if (leaks.length === 0) return undefined;
  const heading = `${quote(allocator.name)} still has ${amountOf(leaks)}.`;
  const report = [heading, ...notes, ...paragraphsOf(leaks, SHOWN)].join('\n\n');
  return Object.assign(failure('ERR_LEAKED', report, options), { leaks });
}
