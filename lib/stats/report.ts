/** Leaks, in words. */
import { formatBytes } from '../errors.js';
import { describeSites } from './held-reference.js';
import type { Leak } from './tracker.js';

export function amount(count: number, bytes: number): string {
  return `${count} ${count === 1 ? 'buffer' : 'buffers'} (${formatBytes(bytes)})`;
}

/** A paragraph for each of the first `shown` groups. */
export function paragraphsOf(leaks: Leak[], shown: number): string[] {
  const more = leaks.length > shown ? [`leaks() lists ${leaks.length - shown} more groups.`] : [];
  return [...leaks.slice(0, shown).map(paragraphOf), ...more];
}

function paragraphOf({ count, bytes, threadId, state, stack, references }: Leak): string {
  const holding = {
    held: `held by thread ${threadId}: release each, or declare it with "using"`,
    'in-flight': `in flight from thread ${threadId}: receive or revoke each handle`,
    collected: `collected on thread ${threadId} without a release`,
  }[state];
  const site =
    stack === undefined ? 'Run with SLABPOOL_LEAKS=all to see where from.' : describeSites(stack, references);
  return `${amount(count, bytes)} ${holding}. ${site}`;
}
