import { Piscina } from 'piscina';
import { IoBuffer } from 'slabpool';
import { task } from 'slabpool/piscina';

let kept;

function signal(flags, value) {
  Atomics.store(flags, 0, value);
  Atomics.notify(flags, 0);
}

export default task((payload) => payload);
export const bare = (payload) => typeof payload;
export const measure = task((request) => request.allocator.allocate(64).putInt(request.remaining).flip());
export const keep = task(({ buffer, how }) => {
  kept = buffer[how]();
});
export const useKept = task(() => kept);
export const keepAndReturn = task((buffer) => {
  kept = buffer.acquire();
  return buffer;
});
export const handOn = task((buffer) => buffer.acquire().transfer());
export const release = task((buffer) => buffer.release());
export const move = task((bytes) => Piscina.move(bytes.fill(1)));
export const allocate = task(() => IoBuffer.allocate(1));

export const fail = task(({ buffer, how }) => {
  const good = () => buffer.allocator.allocate(8);
  if (how === 'underflow') buffer.getLong();
  if (how === 'rich')
    throw Object.assign(new TypeError('outer', { cause: new DOMException('inner', 'AbortError') }), {
      code: 'E_MINE',
      buffer,
      detail: { a: 1 },
    });
  if (how === 'text') throw 'just text';
  if (how === 'released') return [good(), buffer.release() ?? buffer];
  if (how === 'heap') return [good(), IoBuffer.allocate(1, { direct: false }), good()];
  if (how === 'function') return [good(), { list: [() => {}] }];
  if (how === 'uncloneable') return [good(), new WeakRef({})];
  if (how === 'getter')
    return {
      get bad() {
        return buffer.getLong();
      },
      good: good(),
    };
  if (how === 'aggregate') throw new AggregateError([Object.assign(new Error('one'), { code: 'E_ONE' })]);
  kept = good();
  if (how === 'exit') process.exit(1);
  return new Promise(() => setImmediate(() => kept.crash()));
});

/** Writes until it is stopped. */
export const scribble = task(({ buffer, flags }) => {
  kept = buffer.allocator.allocate(64);
  signal(flags, 1);
  for (;;) buffer.sweep(0xee);
});

/** Says when its result has been posted. */
export const post = task(({ buffer, flags }) => ({
  reply: buffer.allocator.allocate(64),
  last: {
    get posted() {
      // Once for the search for buffers, and once for the clone.
      signal(flags, Atomics.load(flags, 0) + 1);
      return true;
    },
  },
}));
