import type { IoBuffer } from 'slabpool';
import { task } from 'slabpool/piscina';

function thumbnail(image: IoBuffer): IoBuffer | undefined {
  const scratch = image.allocator.allocate(image.remaining); // The leak: this should be `using`.
  scratch.putBytes(image).flip();
  if (scratch.getUnsigned(0) === 0) return undefined;
  const result = image.allocator.allocate(256).putBytes(scratch.getBytes(256)).flip();
  scratch.release();
  return result;
}

export default task(thumbnail);
