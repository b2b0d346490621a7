import { Attached } from '../layout/ledger.js';
import type { WakeSignal } from '../layout/wake-signal.js';
import { payloadOf, stateOf } from '../layout/words.js';
import { Counter } from '../threads/seat-table.js';
import { isTicket, RecordState } from './record-table.js';
import type { ReferenceTable } from './reference-table.js';
import { type Host, Ticket, TicketKind, type Tickets } from './tickets.js';

interface Repaired extends Host {
  readonly tickets: Tickets;
  readonly references: ReferenceTable;
  readonly wakeSignal: WakeSignal;
  attachedSignal(kind: Attached): WakeSignal;
  repairChunks(holder: number): void;
}

/**
 * Finishes the steps in which a thread was stopped. That is either this thread, after a stack overflow, or a dead one,
 * whose holds are dropped too. Each item is first taken over by one swap, so any number of threads may do this at
 * once, and if one is killed the rest of the job is its own recovery.
 */
export function repair(store: Repaired, stopped: { holder: number; threadId: number }): void {
  const { records, fields, threads, tickets } = store;
  const { holder, threadId } = stopped;
  const isDead = holder !== threads.holder;
  if (isDead) store.references.removeAllOf(holder);
  records.forEach((record, seen) => {
    if (isTicket(seen)) {
      const wasNeverSent = stateOf(seen) === RecordState.Sending && fields.senderOf(record) === threadId;
      // Only its caller could have received a task's ticket.
      if (wasNeverSent || (isDead && fields.callerOf(record) === threadId))
        tickets.revoke(new Ticket(TicketKind.Record, record, payloadOf(seen)));
    } else if (isDead && records.dropFor(holder, record, seen)) threads.counters[Counter.Reclaimed]++;
    else records.finishFor(holder, record, seen);
  });
  tickets.revokeUncommitted(holder, threadId);
  store.repairChunks(holder);
  records.recount();
  if (isDead) threads.vacate(stopped);
  // The thread may have been stopped between making something available and saying so. Some wait for its seat to be vacated.
  store.wakeSignal.fireIfAwaited();
  for (let signal = 0; signal < Attached.Count; signal++) store.attachedSignal(signal).fireIfAwaited();
}
