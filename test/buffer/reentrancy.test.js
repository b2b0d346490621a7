import { Allocator, ByteStream, CompositeBuffer, IoBuffer } from 'slabpool';
import { cached, checked, KIB, own } from '../support/allocators.js';
import { expect, throwsCode, warningsOf } from '../support/expect.js';
import { after, LARGE, MINE, POINTS } from './reentrancy-points.js';

const BLOCK_BYTES = 8 * KIB;
const THEIRS = 0xab;

/** Reuses the latest block first, and spoils what it takes back, so that a stale view shows at once. */
class HookedAllocator extends Allocator {
  memory = new SharedArrayBuffer(48 * BLOCK_BYTES);
  blocks = Array.from(
    { length: 48 },
    (_, index) => new Uint8Array(this.memory, index * BLOCK_BYTES, BLOCK_BYTES),
  );

  constructor(reach) {
    super();
    this.reach = reach;
    Buffer.from(this.memory).fill(THEIRS);
  }

  obtain(size) {
    if (this.reach('obtain that refuses')) return undefined;
    this.reach('obtain');
    return size <= BLOCK_BYTES ? this.blocks.pop() : undefined;
  }

  recycle(block) {
    expect(this.blocks.includes(block), 'recycled twice').to.equal(false);
    this.blocks.push(block.fill(THEIRS));
    this.reach('recycle');
  }

  allocate(size) {
    return this.overridden(super.allocate(size));
  }

  allocateUnsafe(size) {
    return this.overridden(super.allocateUnsafe(size));
  }

  overridden(buffer) {
    this.reach('an override of allocate');
    return buffer;
  }
}

/** What a call works on. Each `make` gives 300 bytes of `MINE`, to which nothing else refers. */
const SUBJECTS = {
  buffer: {
    make: ({ allocator }) => Object.assign(filled(allocator, 300), { autoExpand: true }),
    actions: {
      release: (buffer) => buffer.release(),
      resize: (buffer) => buffer.expand(2000),
      'shrink and move': (buffer) => Object.assign(buffer, { minimumCapacity: 1, limit: 2 }).shrink(),
      slice: (buffer, keep) => keep(buffer.duplicate()),
      share: (buffer, keep) => keep(IoBuffer.receive(buffer.share())),
      transfer: (buffer, keep) => keep(IoBuffer.receive(buffer.transfer())),
    },
    parts: (buffer) => [buffer.duplicate().clear()],
  },
  composite: {
    make({ allocator }) {
      const parts = [filled(allocator, 150), filled(allocator, 150)];
      const composite = new CompositeBuffer(parts);
      for (const part of parts) part.release();
      return composite;
    },
    actions: {
      release: (composite) => composite.free(),
      'remove from the front': (composite) => composite.removeFirst()?.release(),
      'remove from the back': (composite) => composite.removeLast()?.release(),
      add: (composite) => composite.addFirst(IoBuffer.wrap(LARGE)).addLast(IoBuffer.wrap(LARGE)),
      slice: (composite, keep) => composite.buffers().forEach(keep),
    },
    parts: (composite) => composite.buffers(),
  },
  stream: {
    make: ({ allocator }) =>
      new ByteStream({ allocator }).append(LARGE.subarray(0, 200)).append(LARGE.subarray(0, 100)),
    actions: {
      release: (stream) => stream.free(),
      discard: (stream) => stream.discardAll(),
      write: (stream) => stream.append(LARGE),
      'append a buffer': (stream) => stream.append(IoBuffer.wrap(LARGE)),
      slice: (stream, keep) => stream.buffers().forEach(keep),
    },
    parts: (stream) => stream.buffers(),
  },
};

function filled(allocator, size) {
  return allocator.allocate(size).sweep(MINE);
}

/** Sets up the subject and the call, with `point` armed to run `action` once. Returns whether it did. */
async function play(point, kind, prepare, action) {
  const { make, actions, parts } = SUBJECTS[kind];
  const kept = [];
  const neighbours = [];
  let isArmed = false;
  let hasRun = false;
  let fault;
  const run = () => {
    if (!isArmed) return false;
    isArmed = false;
    hasRun = true;
    try {
      actions[action](subject, (buffer) => kept.push(own(buffer)));
    } catch (error) {
      if (!isCoded(error)) fault = error;
    }
    // Whatever that freed has a new owner by the time that the call goes on.
    for (const size of [300, 256, 150, 1024]) neighbours.push(own(allocator.allocate(size).sweep(THEIRS)));
    return true;
  };
  const allocator =
    point === 'Error.prepareStackTrace'
      ? cached({ leakDetection: 'all', maxBytes: 4096 * KIB })
      : checked(new HookedAllocator((reached) => reached === point && run()));
  const wrapped = () =>
    IoBuffer.wrap(new Uint8Array(new SharedArrayBuffer(300)).fill(MINE), {
      onFree: (bytes) => after(run, () => bytes.fill(THEIRS)),
    });
  const subject = own(
    point === 'onFree' ? Object.assign(wrapped(), { autoExpand: true }) : make({ allocator }),
  );
  const call = prepare(subject, { allocator, run });

  const { prepareStackTrace } = Error;
  if (point === 'Error.prepareStackTrace') Error.prepareStackTrace = (error) => after(run, () => `${error}`);
  let result;
  try {
    isArmed = true;
    result = await call();
  } catch (error) {
    if (!isCoded(error)) fault = error;
  } finally {
    isArmed = false;
    Error.prepareStackTrace = prepareStackTrace;
  }

  if (fault !== undefined) throw fault;
  if (typeof result === 'string' || result instanceof Uint8Array)
    expectNothingForeign(Buffer.from(result, 'latin1'));
  if (hasRun && ['release', 'transfer'].includes(action)) {
    throwsCode('ERR_RELEASED', () => parts(subject));
    if (kind === 'buffer') throwsCode('ERR_RELEASED', () => subject.get(0));
  } else if (!/freed/.test(subject)) {
    if (kind === 'buffer') expect(subject.limit).to.be.within(subject.position, subject.capacity);
    kept.push(...parts(subject).map(own));
  }
  for (const buffer of kept) {
    expectNothingForeign(buffer.bytes());
    buffer.sweep(MINE);
  }
  for (const neighbour of neighbours)
    expect(
      neighbour.bytes().every((byte) => byte === THEIRS),
      'a neighbour is whole',
    ).to.equal(true);
  return hasRun;
}

const isCoded = (error) => error.message.startsWith(`${error.code}: `);

function expectNothingForeign(bytes) {
  // The second is what the pool leaves in released memory.
  expect(bytes.includes(THEIRS) || bytes.includes(0xde), "another owner's bytes").to.equal(false);
}

describe("users' code in the middle of a call", () => {
  for (const [point, tables] of Object.entries(POINTS)) {
    for (const { isOptional, ...table } of tables) {
      for (const [kind, calls] of Object.entries(table)) {
        it(`from ${point} spoils no ${kind} in ${Object.keys(calls).join(', ')}`, async () => {
          for (const [name, prepare] of Object.entries(calls)) {
            for (const action of Object.keys(SUBJECTS[kind].actions)) {
              const warnings = await warningsOf(async () => {
                const hasRun = await play(point, kind, prepare, action).catch((error) => {
                  throw new Error(`${action} inside ${name}: ${error.message}`, { cause: error });
                });
                expect(hasRun || isOptional, `${name} reaches it`).to.equal(true);
              });
              expect(warnings.map(({ message }) => message)).to.eql([]);
            }
          }
        });
      }
    }
  }

  it('that overrides allocate may return a slice, but not what cannot take the bytes', () => {
    const allocator = cached();
    const [buffer, arena] = [own(allocator.allocate(4)), allocator.allocate(256)];
    const neighbour = own(allocator.allocate(256).sweep(THEIRS));
    for (const wrong of [
      () => allocator.allocate(10),
      () => own(allocator.allocate(900)).asReadOnlyBuffer(),
      () => undefined,
    ]) {
      allocator.allocateUnsafe = wrong;
      throwsCode('ERR_BAD_ALLOCATOR', () => buffer.expand(100));
      throwsCode('ERR_BAD_ALLOCATOR', () => own(new ByteStream({ allocator })).put(1));
    }
    allocator.allocateUnsafe = (size) => arena.getSlice(156, size);
    buffer.expand(100);
    arena.release();
    delete allocator.allocateUnsafe;
    buffer.expand(200);
    expect(neighbour.bytes()).to.eql(Buffer.alloc(256, THEIRS));
  });
});
