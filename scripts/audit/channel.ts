import type { ChannelQueue } from '../../lib/channel/queue.js';
import { check, nameOfChunk, nameOfRecord } from './rule.js';

/** Returns the tickets that the channel holds. */
export function auditChannel(queue: ChannelQueue): string[] {
  queue.finishDestroying();
  const names: string[] = [];
  for (const ring of queue.ringsInUse())
    ring.count((record) => names.push(record < 0 ? nameOfChunk(~record) : nameOfRecord(record)));
  check(new Set(names).size === names.length, 'a buffer is queued twice');
  return names;
}
