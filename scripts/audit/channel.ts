import type { ChannelQueue } from '../../lib/channel/queue.js';
import { TicketKind } from '../../lib/ownership/tickets.js';
import { check, nameOfChunk, nameOfRecord } from './rule.js';

/** Returns the tickets that the channel holds. */
export function auditChannel(queue: ChannelQueue): string[] {
  queue.finishDestroying();
  const names: string[] = [];
  for (const ring of queue.ringsInUse())
    ring.count(({ kind, index }) =>
      names.push(kind === TicketKind.Chunk ? nameOfChunk(index) : nameOfRecord(index)),
    );
  check(new Set(names).size === names.length, 'a buffer is queued twice');
  return names;
}
