import { Readable, Writable } from 'node:stream';
import { failure } from '../errors.js';

/** What the adapters need of a `ByteStream`. */
export interface Queue {
  readonly available: number;
  /** @internal */ readonly _room: number;
  append(bytes: Uint8Array): unknown;
  getBytes(length: number): Buffer;
}

/** Node's streams over one queue. A reader waits while a writer is open, and a writer while a reader is. */
export class StreamAdapters {
  private readers = 0;
  private writers = 0;
  private readonly blocked = new Set<() => void>();
  private isWaking = false;
  /** Why the latest writer stopped short. Readers fail with it, so that a cut is not taken for the end. */
  private cutShort: Error | undefined = undefined;

  constructor(private readonly queue: Queue) {}

  /** Call when bytes or room may have come. Retries run later, never inside the caller's read or write. */
  wake(): void {
    if (this.isWaking || this.blocked.size === 0) return;
    this.isWaking = true;
    queueMicrotask(() => {
      const retries = [...this.blocked];
      this.blocked.clear();
      this.isWaking = false;
      for (const retry of retries) retry();
    });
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
      if (stream.destroyed) return;
      let length: number;
      try {
        // With nobody to make room, too much is an error.
        const willDrain = this.readers > 0 && (queue._room > 0 || queue.available > 0);
        length = willDrain ? Math.min(chunk.length, queue._room) : chunk.length;
        if (length > 0) queue.append(chunk.subarray(0, length));
      } catch (error) {
        done(error as Error);
        return;
      }
      if (length < chunk.length) this.blocked.add(() => write(chunk.subarray(length), done));
      else done();
    };
    const stream = new Writable({
      write: (chunk: Buffer, _encoding, done) => write(chunk, done),
      destroy: (error, done) => {
        this.writers--;
        if (this.readers > 0 && !stream.writableFinished)
          this.cutShort = error ?? failure('ERR_STREAM_CLOSED', 'the writer was destroyed before its end.');
        this.wake();
        done(error);
      },
    });
    this.writers++;
    return stream;
  }
}
