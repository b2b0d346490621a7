import type { IoBuffer } from 'slabpool';
import { task } from 'slabpool/piscina';

const kept: IoBuffer[] = [];

export const measure = task(({ request }: { request: IoBuffer }) => {
  const leaked = request.allocator.allocate(64).skip(64);
  kept.push(leaked);
  leaked.autoExpand = true;
  leaked.putString('on a worker');
  return request.allocator.allocate(4).putInt(request.remaining).flip();
});
