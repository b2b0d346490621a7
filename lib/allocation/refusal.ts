/** What an allocator says when it cannot serve. */
import { failure, formatBytes, hasCode } from '../errors.js';
import type { Store } from '../ownership/store.js';
import { paragraphsOf } from '../stats/reporting/report.js';
import type { Leak } from '../stats/sampling/tracker.js';
import { Counter } from '../threads/seat-table.js';

const HOLDERS_SHOWN = 3;

export function refusalOf(store: Store, size: number, isCounted = true): Error {
  if (store.isDisposed) {
    return failure('ERR_DISPOSED', `${store.label} has been disposed. Allocate from another allocator.`);
  }
  if (!store.hasMemory) {
    return failure(
      'ERR_WRONG_THREAD',
      `${store.label} was dropped on this thread, and only reports here. Attach it again from a handle.`,
    );
  }
  if (!store.allocatesHere) {
    return failure(
      'ERR_WRONG_THREAD',
      `${store.label} is a custom allocator, and allocates only where it was made, on thread ` +
        `${store.ledger.creator}, not on ${store.threads.threadId}. Allocate there and send the buffer, or share a ` +
        'CachedAllocator, whose maxBytes binds every thread.',
    );
  }
  if (isCounted) store.threads.counters[Counter.Refusals]++;
  const larger =
    store.ledger.kind === 'cached' && !store.ledger.isBrought ? 'raise maxBytes' : 'give it more memory';
  const advice = store.isWorthWaiting(size)
    ? `Release buffers, ${larger}, or wait with allocateAsync().`
    : `No release can make room: ask for less, or ${larger}.`;
  const problem = `${store.label} cannot fit ${formatBytes(size)}: ${store.explainRefusal(size)}`;
  return failure('ERR_POOL_EXHAUSTED', `${problem}. ${advice}`);
}

/**
 * Gives nothing in place of an error that means no room. An override, the system or `checkFailures` may throw one where
 * a store would just give nothing. A refusal that `isPassing` rejects is thrown on, since no wait would end it.
 */
export function unlessFull<Result>(
  allocate: () => Result,
  isPassing: (refusal: Error) => boolean = () => true,
): Result | undefined {
  try {
    return allocate();
  } catch (error) {
    if (hasCode(error, 'ERR_POOL_EXHAUSTED') && isPassing(error as Error)) return undefined;
    throw error;
  }
}

export function describeStall(store: Store, waiters: number, holders: Leak[]): string {
  const problem =
    `${waiters} ${waiters === 1 ? 'call has' : 'calls have'} waited on thread ${store.threads.threadId} for room in ` +
    `${store.label}, and no thread has released anything for 30 seconds. It is held by:`;
  return [problem, ...paragraphsOf(holders, HOLDERS_SHOWN)].join('\n');
}
