import { Readable, Writable } from 'node:stream';
import { bytesOf } from '../buffer/bytes.js';
import { failure } from '../errors.js';
import { withFixedLength } from '../memory/views.js';
import { soon } from '../runtime/time.js';

/** What the adapters need of a `ByteStream`. */
export interface Queue {
  readonly available: number;
  /** @internal */ readonly _room: number;
  append(bytes: Uint8Array): unknown;
  getBytes(length: number): Buffer;
}

function destroyedEarly(): Error {
  return failure('ERR_STREAM_CLOSED', 'the writer was destroyed before its end.');
}

/** Node's streams over one queue. A reader waits while a writer is open, and a writer while a reader is. */
export class StreamAdapters {
  private readers = 0;
  private writers = 0;
  private readonly blocked = new Set<() => void>();
  /** Why the latest writer stopped short. Readers fail with it, so that a cut is not taken for the end. */
  private cutShort: Error | undefined = undefined;

  constructor(private readonly queue: Queue) {}

  /** Call when bytes or room may have come. Retries run later, never inside the caller's read or write. */
  wake(): void {
    if (this.blocked.size === 0) return;
    // A task for each, so that a listener that throws in one cannot strand the rest.
    for (const retry of this.blocked) {
      soon(retry);
      this.blocked.delete(retry);
    }
  }

  readable(): Readable {
    const { queue } = this;
    const read = (): void => {
      if (stream.destroyed) return;
      let chunk: Buffer | null = null;
      try {
        if (queue.available > 0)
          chunk = queue.getBytes(Math.min(queue.available, stream.readableHighWaterMark));
      } catch (error) {
        stream.destroy(error as Error);
        return;
      }
      if (chunk === null && this.writers > 0) this.blocked.add(read);
      else if (chunk === null && this.cutShort !== undefined) stream.destroy(this.cutShort);
      else stream.push(chunk);
    };
    const stream = new Readable({
      read,
      destroy: (error, done) => {
        if (--this.readers === 0) this.cutShort = undefined;
        this.wake();
        done(error);
      },
    });
    this.readers++;
    return stream;
  }

  writable(): Writable {
    const { queue } = this;
    const write = (chunk: Buffer, done: (error?: Error) => void): void => {
      let rest: Buffer;
      try {
        // Node would never call back a write that is under way, and its caller may be holding the bytes.
        if (stream.destroyed) throw stream.errored ?? destroyedEarly();
        bytesOf('the chunk', chunk);
        // With nobody to make room, too much is an error.
        const willDrain = this.readers > 0 && (queue._room > 0 || queue.available > 0);
        const length = willDrain ? Math.min(chunk.length, queue._room) : chunk.length;
        rest = chunk.subarray(length);
        if (length > 0) queue.append(chunk.subarray(0, length));
      } catch (error) {
        done(error as Error);
        return;
      }
      if (rest.length === 0) done();
      else this.blocked.add(() => write(rest, done));
    };
    const stream = new Writable({
      write: (chunk: Buffer, _encoding, done) => write(withFixedLength(chunk), done),
      destroy: (error, done) => {
        this.writers--;
        if (this.readers > 0 && !stream.writableFinished) this.cutShort = error ?? destroyedEarly();
        this.wake();
        done(error);
      },
    });
    this.writers++;
    return stream;
  }
}
