/**
 * A chunk that moves through a channel from its only holder needs no record. Its own word is the ticket:
 *
 *   Held(sender) --issue--> Queued(serial) --receive--> Held(receiver)
 *
 * From the issue until the commit, the sender's seat names the chunk. If the sender stops in between, the
 * ticket may be in no ring, so recovery takes it. A receiver may be quicker, and then the send has happened.
 */
import { loadInOrder, storeInOrder, swap } from '../layout/atomics.js';
import { CHUNK_TICKET_FIELDS, type Ledger, LINE_WORDS, MAX_THREADS } from '../layout/ledger.js';
import { Chunk, isQueued, MAX_PAYLOAD, queued, word } from '../layout/words.js';
import { NO_CHUNK } from './record-fields.js';

/** Only the chunk's holder writes these. They outlive the allocation, so a later one has new serials. */
const enum Field {
  Serial,
  Sender,
}

export class ChunkTickets {
  private readonly chunks: Int32Array;
  private readonly fields: Int32Array;
  /** For each seat, the chunk that it has issued and not committed, plus one. */
  private readonly sending: Int32Array;
  private readonly ownSending: number;
  private readonly held: number;

  /** `free` is given each chunk whose ticket has been revoked, as Held by this thread. */
  constructor(
    { sections }: Ledger,
    private readonly thread: { holder: number; threadId: number },
    private readonly free: (chunk: number) => void,
  ) {
    this.chunks = sections.chunks;
    this.fields = sections.chunkTickets;
    this.sending = sections.sending;
    this.ownSending = sendingOf(thread.holder);
    this.held = word(Chunk.Held, thread.holder);
  }

  /** Whether the chunk has used its last serial. It then goes by records, so that no old slot can match a new ticket. */
  isOutOfSerials(chunk: number): boolean {
    return this.fields[chunk * CHUNK_TICKET_FIELDS + Field.Serial] === MAX_PAYLOAD;
  }

  /** Gives up a chunk that this thread holds alone, and returns the ticket's serial. */
  issue(chunk: number): number {
    const { fields } = this;
    const at = chunk * CHUNK_TICKET_FIELDS;
    const serial = ++fields[at + Field.Serial];
    fields[at + Field.Sender] = this.thread.threadId;
    storeInOrder(this.sending, this.ownSending, chunk + 1);
    storeInOrder(this.chunks, chunk, queued(serial));
    return serial;
  }

  /** Makes the last ticket outlive this thread. */
  commit(): void {
    storeInOrder(this.sending, this.ownSending, 0);
  }

  isPending(chunk: number, serial: number): boolean {
    return loadInOrder(this.chunks, chunk) === queued(serial);
  }

  /** Makes this thread the chunk's holder, unless the ticket has been taken. */
  receive(chunk: number, serial: number): boolean {
    return swap(this.chunks, chunk, queued(serial), this.held);
  }

  revoke(chunk: number, serial: number): boolean {
    const isTaken = this.receive(chunk, serial);
    if (isTaken) this.free(chunk);
    return isTaken;
  }

  /** Frees the chunk that a stopped thread did not commit, if there is one. */
  revokeUncommitted(holder: number, threadId: number): void {
    const chunk = loadInOrder(this.sending, sendingOf(holder)) - 1;
    if (chunk === NO_CHUNK) return;
    const seen = loadInOrder(this.chunks, chunk);
    // The seat's word is left as it is, so the chunk may long since have been received, and sent on by another.
    const isTheirs = isQueued(seen) && this.senderOf(chunk) === threadId;
    if (isTheirs && swap(this.chunks, chunk, seen, this.held)) this.free(chunk);
  }

  senderOf(chunk: number): number {
    return loadInOrder(this.fields, chunk * CHUNK_TICKET_FIELDS + Field.Sender);
  }
}

function sendingOf(holder: number): number {
  return (holder % MAX_THREADS) * LINE_WORDS;
}
