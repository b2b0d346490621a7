/** Leaks, in words. */
import { formatBytes } from '../../errors.js';
import { describeSites } from '../sampling/held-reference.js';
import type { Leak } from '../sampling/tracker.js';

export function amountOf(leaks: Leak[]): string {
  const total = (field: 'count' | 'bytes'): number => leaks.reduce((sum, leak) => sum + leak[field], 0);
  return `${buffers(total('count'))} (${formatBytes(total('bytes'))})`;
}

export function buffers(count: number): string {
  return `${count} ${count === 1 ? 'buffer' : 'buffers'}`;
}

/** A paragraph for each of the first `shown` groups, and then one for all that caches hold. */
export function paragraphsOf(all: Leak[], shown: number): string[] {
  const [leaks, cached] = [all.filter((leak) => !leak.cached), all.filter((leak) => leak.cached)];
  return [
    ...leaks.slice(0, shown).map(paragraphOf),
    ...(leaks.length > shown ? [`leaks() lists ${leaks.length - shown} more groups.`] : []),
    ...(cached.length > 0
      ? [`${amountOf(cached)} kept by a SharedCache, until it is cleared or destroyed.`]
      : []),
  ];
}

function paragraphOf(leak: Leak): string {
  const { threadId, state, stack, references } = leak;
  const holding = {
    held: `held by thread ${threadId}: release each, or declare it with "using"`,
    'in-flight': `in flight from thread ${threadId}: receive or revoke each handle`,
    collected: `collected on thread ${threadId} without a release`,
  }[state];
  const site =
    stack === undefined ? 'Run with SLABPOOL_LEAKS=all to see where from.' : describeSites(stack, references);
  return `${amountOf([leak])} ${holding}. ${estimateOf(leak)}${site}`;
}

function estimateOf({ bytes, estimatedBytes = bytes, stack }: Leak): string {
  if (estimatedBytes === bytes) return '';
  const amount = formatBytes(estimatedBytes);
  return stack === undefined
    ? `Samples explain all but an estimated ${amount} of that. `
    : `That is a sample, which stands for an estimated ${amount}. `;
}
