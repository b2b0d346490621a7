import { Readable } from 'node:stream';
import { isHandingOver } from '../../buffer/handed-over.js';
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
  const isIterable = typeof source === 'object' && source !== null && !isView(source);
  if (!isIterable || !(Symbol.asyncIterator in source || Symbol.iterator in source)) {
    throw outOfRange('source', 'a stream or an iterable of pieces, such as [bytes]', source);
  }
  if (isNodeStream(source)) return new StreamReader(source, mode, wake);
  return new IteratorReader(source, isHandingOver(source), wake);
}

/** Node's own, or one of the readable-stream package, which is a copy of them. */
function isNodeStream(source: object): source is Readable {
  return (
    source instanceof Readable ||
    ('readableEnded' in source && 'readableEncoding' in source && 'unshift' in source)
  );
}
