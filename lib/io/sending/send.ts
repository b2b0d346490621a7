import type { Writable } from 'node:stream';
import { IoBuffer } from '../../buffer/io-buffer.js';
import { CompositeBuffer } from '../../composite/composite-buffer.js';
import { outOfRange } from '../../errors.js';
import type { Link } from '../../runtime/linked-list.js';
import { after, nextTurn } from '../../runtime/time.js';
import { Destination } from './destination.js';
import { type Listener, type Listeners, listenersOf, sharedListenerOf } from './shared-listeners.js';

/** How often a stalled destination is asked whether it still exists. */
const POLL_MS = 250;

/**
 * Writes a buffer's remaining bytes, or a whole composite, in call order. The caller may release
 * at once. The promise settles when the destination has taken the bytes, so awaiting it is
 * back-pressure. Sockets, files and HTTP/1 responses read the pool's memory directly; anything
 * else gets a copy.
 */
export function send(
  destination: Writable | NodeJS.WritableStream,
  source: IoBuffer | CompositeBuffer,
): Promise<void> {
  return new Promise((resolve, reject) => {
    const writable = destination as Writable;
    if (typeof writable?.write !== 'function' || typeof writable.on !== 'function') {
      throw outOfRange(
        'writable',
        'a writable stream (Writable.fromWeb makes one of a web stream)',
        writable,
      );
    }
    // A FileHandle has those two, but its `write` takes no callback.
    if ('createWriteStream' in writable && 'datasync' in writable)
      throw outOfRange('writable', "a writable stream, such as a FileHandle's createWriteStream()", writable);
    if (!(source instanceof IoBuffer || source instanceof CompositeBuffer)) {
      throw outOfRange('source', 'an IoBuffer or a CompositeBuffer', source);
    }
    new Write(new Destination(writable), resolve, reject).start(source);
  });
}

/** One call of `send`. It can fail early, but keeps its references until nothing reads the bytes. */
class Write {
  private parts: IoBuffer[] = [];
  private readonly subscriptions: Link<Listener>[] = [];
  /** Pieces that have not been called back. `start` counts as one, since a callback may come at once. */
  private unanswered = 1;
  private isOver = false;

  constructor(
    private readonly destination: Destination,
    private readonly resolve: () => void,
    private readonly reject: (error: unknown) => void,
  ) {}

  start(source: IoBuffer | CompositeBuffer): void {
    const { destination } = this;
    try {
      this.parts = source instanceof IoBuffer ? [source.slice()] : source.buffers();
      if (destination.isClosed) throw destination.closedError();
      const pieces = this.pieces();
      if (pieces.length > 0) {
        this.subscribe(destination.closeListeners(), (error) => this.onClose(error));
        if (!destination.announcesClose) Write.poll(new WeakRef(this));
        const hasRoom = this.write(pieces);
        destination.afterWrite();
        if (!destination.callsBack) this.followBackPressure(hasRoom);
      }
    } catch (error) {
      this.reject(error);
    }
    if (--this.unanswered === 0) this.end();
  }

  /** Polling keeps neither the process alive, nor a stream that was abandoned. */
  private static poll(reference: WeakRef<Write>): void {
    after(POLL_MS, () => {
      const write = reference.deref();
      if (write === undefined || write.isOver) return;
      if (write.destination.isGone) write.onClose(undefined);
      Write.poll(reference);
    });
  }

  private pieces(): Buffer[] {
    const parts = this.parts.filter((part) => part.hasRemaining);
    if (this.destination.direct !== undefined) return parts.map((part) => part.bytes());
    const copies = parts.map((part) => part.getBytes(part.remaining));
    this.release();
    return copies;
  }

  /** Returns whether the destination has room for more. */
  private write(pieces: Buffer[]): boolean {
    const { writable } = this.destination;
    const onWritten: Listener = (error) => {
      if (error) this.reject(error);
      if (--this.unanswered === 0) this.end(this.errorIfCut());
    };
    let hasRoom = true;
    if (pieces.length > 1) writable.cork?.();
    try {
      for (const piece of pieces) {
        this.unanswered++;
        hasRoom = writable.write(piece, onWritten) !== false;
      }
    } catch (error) {
      // Node's refusals, which have codes, come before it queues a piece. After any other error it may have.
      if ((error as NodeJS.ErrnoException)?.code !== undefined) this.unanswered--;
      throw error;
    } finally {
      if (pieces.length > 1) writable.uncork?.();
    }
    return hasRoom;
  }

  /** Without callbacks, all that a stream tells is what `pipe` goes by. */
  private followBackPressure(hasRoom: boolean): void {
    const { destination } = this;
    const onTaken = (): void =>
      this.end(destination.writable.errored ? destination.closedError() : this.errorIfCut());
    this.subscribe([listenersOf(destination.writable, 'finish')], onTaken);
    if (hasRoom) {
      // A failure that is on its way comes first.
      void nextTurn().then(onTaken);
      return;
    }
    const drain = sharedListenerOf(destination.writable, 'drain');
    if (drain.emitter?.writableEnded) this.end(destination.closedError());
    else this.subscribe([drain.listeners], onTaken);
  }

  private onClose(cause: Error | null | undefined): void {
    const error = cause ?? this.destination.errorAtClose();
    // Anyone can emit `close`. A socket that is not destroyed still reads, and will call back.
    if (this.destination.direct?.destroyed === false) this.reject(error);
    else this.end(error);
  }

  private errorIfCut(): Error | undefined {
    return this.destination.isCut ? this.destination.closedError() : undefined;
  }

  private subscribe(lists: Listeners[], listener: Listener): void {
    for (const list of lists) this.subscriptions.push(list.add(listener));
  }

  private end(error?: Error): void {
    if (error === undefined) this.resolve();
    else this.reject(error);
    for (const link of this.subscriptions) link.remove();
    this.isOver = true;
    this.release();
  }

  private release(): void {
    for (const part of this.parts) part.free();
  }
}
