import { coreOf } from '../allocation/core.js';
import { failure, formatBytes, hasCode, outOfRange, warn } from '../errors.js';
import { CachedAllocator } from '../index.js';
import { nextTurn } from '../runtime/time.js';
import { captureStack, tidyStack } from '../stats/sampling/stacks.js';
import { leakedError } from './assert-no-leaks.js';

const NONE = 0;

/**
 * Runs `work` once to count its allocations on this thread, and then once for each, with that one refused as
 * `ERR_POOL_EXHAUSTED`. Rejects with `ERR_LEAKED` if a run leaves anything live, and with any other error of `work`.
 */
export async function checkFailures(work: (allocator: CachedAllocator) => unknown): Promise<void> {
  if (typeof work !== 'function') throw outOfRange('work', 'a function that takes an allocator', work);
  const allocations = await runRefusing(work, NONE);
  if (allocations === 0)
    warn(
      'SLABPOOL_NOTHING_CHECKED',
      'checkFailures saw no allocation. Use the allocator that it passes, and await all the work.',
    );
  for (let refused = 1; refused <= allocations; refused++) await runRefusing(work, refused);
}

/** Returns how many allocations were asked for. `refused` counts from 1. */
async function runRefusing(work: (allocator: CachedAllocator) => unknown, refused: number): Promise<number> {
  // The leak is reported here, so the collector's warning would only repeat it.
  const allocator = new CachedAllocator({ name: 'checkFailures', leakDetection: 'all', onLeak: () => {} });
  const core = coreOf(allocator);
  let allocations = 0;
  let refusal: string | undefined;
  core.onTracked = function refuse(size) {
    if (++allocations !== refused) return;
    const which = `allocation ${refused}, of ${formatBytes(size)}`;
    refusal = `That is after the refusal of ${which},\n${tidyStack(captureStack(refuse))}`;
    throw failure('ERR_POOL_EXHAUSTED', `checkFailures refused ${which}, as a full pool would.`);
  };
  let thrown: { cause: unknown } | undefined;
  try {
    await work(allocator);
  } catch (cause) {
    thrown = { cause };
  }
  core.onTracked = undefined;
  const isUnexpected = thrown !== undefined && (refusal === undefined || !isRefusal(thrown.cause));
  // Work that fails by itself may well leak too, but its own error says more.
  if (isUnexpected && refusal === undefined) throw thrown?.cause;
  // A stream that was destroyed lets go of its buffers in a later tick.
  if (allocator.stats().liveBuffers > 0) await nextTurn();
  const leaked = leakedError(allocator, [refusal ?? 'No allocation was refused.'], thrown);
  if (leaked !== undefined) throw leaked;
  if (isUnexpected) throw thrown?.cause;
  return allocations;
}

/** Whether an error is the refusal, or wraps it. */
function isRefusal(thrown: unknown): boolean {
  const errors = new Set([thrown]);
  for (const error of errors) {
    if (hasCode(error, 'ERR_POOL_EXHAUSTED')) return true;
    if (error instanceof AggregateError) for (const inner of error.errors) errors.add(inner);
    errors.add((error as Error | undefined)?.cause);
  }
  return false;
}
