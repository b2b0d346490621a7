import type { IoBuffer } from 'slabpool';
import { task } from 'slabpool/piscina';

/** Replies with the request's bytes in reverse, behind their length. */
export const reverse = task((request: IoBuffer): IoBuffer => {
  const reply = request.allocator.allocateUnsafe(4 + request.remaining);
  reply.putInt(request.remaining).putBytes(request).flip().bytes().subarray(4).reverse();
  return reply;
});
