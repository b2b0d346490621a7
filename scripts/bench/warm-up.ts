import { ByteStream, CachedAllocator, CompositeBuffer, IoBuffer, SimpleAllocator } from 'slabpool';
import { ArenaAllocator } from '../../examples/allocators/arena.js';
import { sink } from './harness.js';

/** Shows V8 every kind of allocator and buffer, as a real program would, so that no figure rests on its not knowing them. */
export function useEverything(): void {
  const allocators = [new SimpleAllocator(), new CachedAllocator(), new ArenaAllocator(2 ** 16)];
  for (let round = 0; round < 6000; round++) {
    const allocator = allocators[round % allocators.length];
    using buffer =
      round % 7 === 0 ? IoBuffer.allocate(300, { direct: false }) : allocator.allocate(100 + (round % 900));
    using other = allocator.allocateUnsafe(64);
    buffer.order = round % 2 === 0 ? 'BE' : 'LE';
    buffer
      .putInt(round)
      .putShort(4, 7)
      .putLong(5n)
      .putDouble(0.5)
      .put(1)
      .putPrefixedString('é')
      .putBytes(other)
      .flip();
    using slice = buffer.slice();
    using composite = new CompositeBuffer([buffer, slice]);
    using stream = new ByteStream({ allocator });
    sink.value =
      slice.getInt() +
      slice.getShort(0) +
      composite.getInt(buffer.limit - 2) +
      composite.cursor().getUnsigned();
    sink.value += stream.append(buffer).putInt(1).getInt() + slice.getBytes(8).length;
    if (buffer.isDirect) IoBuffer.receive(buffer.share()).release();
  }
}
