// CommonJS throughout: a worker that is stopped while it loads an ES module can crash Node, or never exit.
const { Piscina } = require('piscina');
const { CachedAllocator, IoBuffer } = require('slabpool');
const { task } = require('slabpool/piscina');

/** For `evaluate`. */
const tools = {
  require,
  Piscina,
  /** Sixteen equal bytes, from a pool of the worker's own unless one is given. */
  filled: (byte, allocator = ownPool) => allocator.allocate(16).sweep(byte),
};
const ownPool = new CachedAllocator({ maxBytes: 2 ** 20 });
let kept;

function signal(flags, value) {
  Atomics.store(flags, 0, value);
  Atomics.notify(flags, 0);
}

exports.echo = task((payload) => payload);
exports.bare = (payload) => typeof payload;
exports.ignore = task(() => {});
exports.measure = task((request) => request.allocator.allocate(64).putInt(request.remaining).flip());
exports.keep = task(({ buffer, how }) => {
  kept = buffer[how]();
});
exports.useKept = task(() => kept);
exports.keepAndReturn = task((buffer) => {
  kept = buffer.acquire();
  return buffer;
});
exports.handOn = task((buffer) => buffer.acquire().transfer());
exports.release = task((buffer) => buffer.release());
exports.move = task((bytes) => Piscina.move(bytes.fill(1)));
exports.allocate = task(() => IoBuffer.allocate(1));

exports.fail = task(({ buffer, how }) => {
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
exports.scribble = task(({ buffer, flags }) => {
  kept = buffer.allocator.allocate(64);
  signal(flags, 1);
  for (;;) buffer.sweep(0xee);
});

/** Says when its result is about to be posted. */
exports.post = task(({ buffer, flags }) => {
  queueMicrotask(() => signal(flags, 1));
  return { reply: buffer.allocator.allocate(64) };
});

/** Runs the source of a function that the test sent, as a handler. */
exports.evaluate = task((payload) =>
  new Function('tools', 'payload', `return (${payload.source})(payload, tools)`)(tools, payload),
);

/** Yields numbers until it is stopped. `flags` has how many it has made, and whether its `finally` has run. */
exports.count = task(async function* ({ buffer, flags, upTo = Number.POSITIVE_INFINITY }) {
  try {
    for (let number = 0; number < upTo; number++) {
      signal(flags, number + 1);
      yield buffer.allocator.allocate(4).putInt(number).flip();
    }
  } finally {
    Atomics.store(flags, 1, buffer.isReleased ? -1 : 1);
  }
});

/** Waits until its gate is 1, and then gives buffers at several depths; or fails, if that is 2. */
exports.gated = task(async ({ buffer, gates, index }) => {
  while (Atomics.load(gates, index) === 0) await new Promise((resolve) => setTimeout(resolve, 1));
  if (gates[index] === 2) throw Object.assign(new Error('it failed'), { code: `E_${index}` });
  const [text, deep] = [`${index}`, ''].map((it) => buffer.allocator.from(it));
  return { text, again: text, more: new Map([[0, [deep]]]) };
});
