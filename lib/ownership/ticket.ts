import { type Bounds, emptyBounds } from './bounds.js';

/** Names a reference that is between threads. */
export interface Ticket {
  /** For a chunk that is its own ticket, this is `~chunk`, which is negative. */
  record: number;
  serial: number;
}

/** A channel fills in the same few again and again. `bounds` counts only for a chunk, since a record keeps its own. */
export interface RingTicket extends Ticket {
  readonly bounds: Bounds;
}

export function emptyTicket(): RingTicket {
  return { record: 0, serial: 0, bounds: emptyBounds() };
}
