import { ByteStream, CompositeBuffer, CompositeReader } from 'slabpool';
import { bufferOf, cached, own } from '../support/allocators.js';
import { evenly } from '../support/splits.js';

/** Everything that has the relative reads, over the same bytes. */
export function readersOf(bytes, allocator = cached()) {
  const pieces = evenly(Buffer.from(bytes), 3).map((piece) => own(bufferOf(allocator, piece)));
  const composite = () => own(new CompositeBuffer(pieces));
  return [
    own(bufferOf(allocator, [0xff, ...bytes])).skip(1),
    composite().cursor(),
    new CompositeReader(composite(), { autoFree: true }),
    own(new ByteStream({ allocator })).append(Buffer.from(bytes)),
  ];
}

export const unread = (reader) => reader.remaining ?? reader.available;
