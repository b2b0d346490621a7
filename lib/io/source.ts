import { Duplex, Readable } from 'node:stream';
import { IoBuffer } from '../buffer/io-buffer.js';
import { outOfRange } from '../errors.js';

/** A stream, or an iterable or async iterable, of bytes or buffers. */
export type ByteSource = Iterable<Uint8Array | IoBuffer> | AsyncIterable<Uint8Array | IoBuffer>;

const handingOver = new WeakSet<object>();

/** Marks one of slabpool's own iterables. Read by `frames`, its buffers reach no user who could release them. */
export function handsOver<Source extends object>(source: Source): Source {
  handingOver.add(source);
  return source;
}

/** One way to pull from any source, and to stop it. */
export class Puller {
  private iterator: Iterator<unknown> | AsyncIterator<unknown> | undefined;

  constructor(private readonly source: ByteSource) {
    const isIterable = typeof source === 'object' && source !== null && !ArrayBuffer.isView(source);
    if (!isIterable || !(Symbol.asyncIterator in source || Symbol.iterator in source)) {
      throw outOfRange('source', 'a stream or an iterable of pieces, such as [bytes]', source);
    }
  }

  next(): IteratorResult<unknown> | Promise<IteratorResult<unknown>> {
    this.iterator ??= this.open();
    return this.iterator.next();
  }

  /** Call when a piece is no longer needed. */
  finishedWith(piece: unknown): void {
    if (piece instanceof IoBuffer && handingOver.has(this.source)) piece.release();
  }

  async stop(isWaiting: boolean): Promise<void> {
    const { source } = this;
    // Otherwise Node's own iterator does it, and knows to leave an HTTP request's socket open for a reply.
    const mustDestroy = isWaiting || this.iterator === undefined || source instanceof Duplex;
    if (mustDestroy && source instanceof Readable) source.destroy();
    await (this.iterator ?? this.open()).return?.();
  }

  private open(): Iterator<unknown> | AsyncIterator<unknown> {
    const { source } = this;
    // Left to itself, Node destroys a socket at the end of its input, along with replies not yet sent.
    if (source instanceof Duplex) return source.iterator({ destroyOnReturn: false });
    return Symbol.asyncIterator in source ? source[Symbol.asyncIterator]() : source[Symbol.iterator]();
  }
}
