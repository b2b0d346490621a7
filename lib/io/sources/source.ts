import { Readable } from 'node:stream';
import type { IoBuffer } from '../../buffer/io-buffer.js';
import { outOfRange } from '../../errors.js';
import { isView } from '../../memory/views.js';
import { IteratorReader } from './iterator-reader.js';
import type { Reader } from './reader.js';
import { type ReadMode, StreamReader } from './stream-reader.js';

/** A stream, or an iterable or async iterable, of bytes, buffers or strings. Strings are taken as UTF-8. */
export type ByteSource =
  Iterable<Uint8Array | IoBuffer | string> | AsyncIterable<Uint8Array | IoBuffer | string>;

/** The reader does not touch the source until it is first used. */
export function readerOf(source: ByteSource, mode: ReadMode, wake: () => void): Reader {
  if (typeof source !== 'object' || isView(source) || !isIterable(source)) {
    throw outOfRange('source', 'a stream or an iterable of pieces, such as [bytes]', source);
  }
  if (isNodeStream(source)) return new StreamReader(source, mode, wake);
  return new IteratorReader(source, wake);
}

/** Reads items of any kind, as `for await` would. */
export function itemReaderOf(source: unknown, wake: () => void): Reader {
  if (!isIterable(source)) throw outOfRange('source', 'an iterable or an async iterable', source);
  const reader = new IteratorReader(Object(source), wake);
  // A stream's own iterator would destroy it only after a pending read, and never before the first.
  if (isNodeStream(Object(source)))
    reader.stop = () => new StreamReader(source as Readable, 'pull', wake).stop(true);
  return reader;
}

function isIterable(source: unknown): source is ByteSource {
  return Symbol.asyncIterator in Object(source) || Symbol.iterator in Object(source);
}

/** Node's own, or one of the readable-stream package, which is a copy of them. */
function isNodeStream(source: object): source is Readable {
  return (
    source instanceof Readable ||
    ('readableEnded' in source && 'readableEncoding' in source && 'unshift' in source)
  );
}
