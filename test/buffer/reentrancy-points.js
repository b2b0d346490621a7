/** Each point where users' code can run, and the calls that reach it, by the kind of thing that is called. */
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import {
  ByteStream,
  CompositeBuffer,
  CompositeReader,
  CompositeWriter,
  IoBuffer,
  SimpleAllocator,
} from 'slabpool';
import { own } from '../support/allocators.js';
import { until } from '../support/expect.js';

export const MINE = 0x61;
export const LARGE = Buffer.alloc(600, MINE);

const shrinkable = (buffer) => Object.assign(buffer, { minimumCapacity: 1, autoShrink: true, limit: 20 });
const writerAtEnd = (composite, options) =>
  new CompositeWriter(composite, { chunkBytes: 256, ...options }).skip(300);
const growing = (allocator) => Object.assign(own(allocator.allocate(1)), { autoExpand: true });

/** Each takes the subject and the scene, and returns the call. These allocate, and those of a buffer also free. */
const ALLOCATING = {
  buffer: {
    putBytes: (buffer) => () => buffer.putBytes(LARGE),
    'putBytes of its own view': (buffer) => {
      const view = buffer.bytes();
      return () => buffer.skip(200).putBytes(view);
    },
    putInt: (buffer) => () => buffer.skip(299).putInt(0x61616161),
    'putInt at an index': (buffer) => () => buffer.putInt(600, 0x61616161),
    putString: (buffer) => () => buffer.putString(`${LARGE}`),
    putVarint: (buffer) => () => buffer.expand(512).skip(512).putVarint(MINE),
    fill: (buffer) => () => buffer.fillAndReset(MINE, 600),
    expand: (buffer) => () => buffer.expand(600),
    capacity: (buffer) => () => (buffer.capacity = 600),
    position: (buffer) => () => (buffer.position = 600),
    limit: (buffer) => () => (buffer.limit = 600),
    shrink: (buffer) => () => shrinkable(buffer).shrink(),
    compact: (buffer) => () => shrinkable(buffer).skip(10).compact(),
    'being put in a buffer': (source, { allocator }) => {
      const target = growing(allocator);
      return () => target.putBytes(source).flip().getText({ encoding: 'latin1' });
    },
  },
  composite: {
    toSingleBuffer: (composite) => () => own(composite.toSingleBuffer()).bytes(),
    'a write':
      (composite, { allocator }) =>
      () =>
        writerAtEnd(composite, { allocator }).putBytes(LARGE),
    'a skip':
      (composite, { allocator }) =>
      () =>
        writerAtEnd(composite, { allocator }).skip(600),
  },
  stream: {
    append: (stream) => () => stream.append(LARGE),
    putString: (stream) => () => stream.putString(`${LARGE}`),
  },
};

const COPIED_IN = {
  buffer: {
    'being put in a stream':
      (source, { allocator }) =>
      () =>
        own(new ByteStream({ allocator })).putBytes(source).getBytes(2),
    'being appended to a stream':
      (source, { allocator }) =>
      () =>
        own(new ByteStream({ allocator })).append(source.skip(200)).getBytes(1),
  },
};

const FREEING = {
  buffer: ALLOCATING.buffer,
  composite: {
    free: (composite) => () => composite.free(),
    'a reader that frees': (composite) => () =>
      new CompositeReader(composite, { autoFree: true }).getBytes(300),
    'an append that drops room': (composite, { allocator }) => {
      const writer = writerAtEnd(composite, { allocator }).skip(1);
      composite.removeTo(writer.index).free();
      return () => writer.append(IoBuffer.wrap(LARGE));
    },
  },
  stream: {
    getBytes: (stream) => () => stream.getBytes(280),
    getText: (stream) => () => stream.getText(),
    discardAll: (stream) => () => stream.discardAll(),
    free: (stream) => () => stream.free(),
  },
};

/** The same calls for a buffer, a cursor and a stream. */
function onEach(calls) {
  const through = (placeOf) =>
    Object.fromEntries(
      Object.entries(calls).map(([name, call]) => [
        name,
        (subject, { run }) =>
          () =>
            call(placeOf(subject), run),
      ]),
    );
  return {
    buffer: through((it) => it),
    composite: through((it) => it.cursor()),
    stream: through((it) => it),
  };
}

/** `optionsOf(run)` makes the options of each text method. */
const textCalls = (optionsOf) =>
  onEach({
    getText: (place, run) => place.getText(optionsOf(run)),
    getString: (place, run) => place.getString(Object.assign(optionsOf(run), { fieldSize: 100 })),
    putString: (place, run) => place.putString('a'.repeat(200), optionsOf(run)),
  });

const encodingThat = (run) => ({
  encode: (text) => after(run, () => Buffer.from(text, 'latin1')),
  decode: (bytes) => after(run, () => bytes.toString('latin1')),
});

export function after(run, value) {
  run();
  return value();
}

const withGetter = (object, key, run, value) =>
  Object.defineProperty(object, key, { enumerable: true, get: () => after(run, () => value) });

/** Runs at the second look, since a call may look at its argument once before it takes a view and once after. */
function secondTime(run) {
  let looks = 0;
  return () => ++looks === 2 && run();
}

function arrayThat(run) {
  class Hooked extends Uint8Array {}
  for (const key of ['length', 'buffer', 'byteOffset']) {
    Object.defineProperty(Hooked.prototype, key, {
      get() {
        run();
        return Reflect.get(Uint8Array.prototype, key, this);
      },
    });
  }
  return new Hooked(200).fill(MINE);
}

export const POINTS = {
  obtain: [ALLOCATING, COPIED_IN],
  'obtain that refuses': [ALLOCATING],
  'an override of allocate': [ALLOCATING, COPIED_IN],
  'Error.prepareStackTrace': [ALLOCATING, COPIED_IN],
  recycle: [FREEING],
  onFree: [
    {
      buffer: {
        putBytes: ALLOCATING.buffer.putBytes,
        expand: ALLOCATING.buffer.expand,
        compact: ALLOCATING.buffer.compact,
      },
    },
  ],
  'a custom encoding': [textCalls((run) => ({ encoding: encodingThat(run) }))],
  'a getter of the options': [textCalls((run) => withGetter({}, 'encoding', run, 'latin1'))],
  'a getter of an encoding': [
    textCalls((run) => ({
      encoding: withGetter(
        encodingThat(() => {}),
        'decode',
        run,
        (bytes) => bytes.toString('latin1'),
      ),
    })),
  ],
  'a getter, when it is read again': [
    { ...textCalls((run) => withGetter({}, 'encoding', secondTime(run), 'latin1')), isOptional: true },
  ],
  'a subclass of Uint8Array': [
    {
      ...onEach({
        putBytes: (place, run) => place.putBytes(arrayThat(run)),
        getBytes(place, run) {
          const target = arrayThat(run);
          place.getBytes(target);
          return Buffer.from([...target]);
        },
      }),
      isOptional: true,
    },
  ],
  'a value': [
    {
      buffer: {
        getEnum:
          (buffer, { run }) =>
          () =>
            buffer.getEnum(withGetter(new Array(100), MINE, run, 'a')),
        putEnum:
          (buffer, { run }) =>
          () =>
            buffer.putEnum('a', withGetter({}, 'A', run, 'a')),
        putEnumSet:
          (buffer, { run }) =>
          () =>
            buffer.putEnumSet({ [Symbol.iterator]: () => after(run, () => [].values()) }, ['a']),
        putObject:
          (buffer, { run }) =>
          () =>
            buffer.putObject(withGetter({}, 'a', run, 'a')),
        asTypedArray:
          (buffer, { run }) =>
          () =>
            buffer.asTypedArray(
              class extends Uint8Array {
                constructor(...args) {
                  super(...args);
                  run();
                }
              },
            ),
      },
      composite: {
        'being copied from an iterable':
          (composite, { run }) =>
          () => {
            function* parts() {
              for (const part of composite.buffers().map(own)) yield after(run, () => part);
            }
            return own(new CompositeBuffer(parts())).cursor().getText({ encoding: 'latin1' });
          },
        toSingleBuffer:
          (composite, { run, allocator }) =>
          () =>
            own(composite.toSingleBuffer(withGetter({}, 'allocator', run, allocator))).bytes(),
      },
    },
  ],
  'a flusher': [
    {
      composite: {
        putBytes:
          (composite, { run, allocator }) =>
          () =>
            new CompositeWriter(composite, {
              allocator,
              chunkBytes: 256,
              autoFlush: true,
              flusher: (bytes) => after(run, () => bytes.free()),
            })
              .putBytes(LARGE)
              .putBytes(LARGE),
      },
    },
  ],
  'the function given to lend': [
    {
      buffer: {
        lend:
          (buffer, { run }) =>
          () =>
            buffer.lend(async (bytes) => after(run, () => Buffer.from(bytes))),
      },
    },
  ],
  onLeak: [
    {
      buffer: {
        'a collection':
          (_, { run }) =>
          () =>
            collectForgotten(run),
      },
    },
  ],
};

async function collectForgotten(onLeak) {
  setFlagsFromString('--expose-gc');
  const collect = runInNewContext('gc');
  let isReported = false;
  const allocator = new SimpleAllocator({
    leakDetection: 'all',
    onLeak: () => after(onLeak, () => (isReported = true)),
  });
  (() => void allocator.allocate(1))();
  await until(() => after(collect, () => isReported));
  allocator.dispose();
}
