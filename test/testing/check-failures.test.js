import { Readable } from 'node:stream';
import {
  ByteStream,
  CompositeBuffer,
  CompositeWriter,
  frames,
  lengthField,
  lines,
  readAll,
  SharedCache,
} from 'slabpool';
import { checkFailures } from 'slabpool/testing';
import { KIB } from '../support/allocators.js';
import { expect, rejection, warningsOf } from '../support/expect.js';

describe('checkFailures', () => {
  it('warns when there was nothing to refuse', async () => {
    const [warning] = await warningsOf(() => checkFailures(() => {}));
    expect(warning.code).to.equal('SLABPOOL_NOTHING_CHECKED');
  });

  it("makes a cache's set return false, as a full pool does", async () => {
    const results = [];
    await checkFailures((allocator) => {
      const cache = new SharedCache({ allocator, maxBytes: KIB });
      results.push(cache.set('key', 'value'));
      cache.destroy();
    });
    expect(results).to.deep.equal([true, false]);
  });

  it('names the line that awaited a body which leaks', async () => {
    async function leakyRoute(allocator) {
      await readAll(Readable.from([Buffer.from('body')]), { allocator });
    }
    const { leaks } = await rejection(checkFailures(leakyRoute), 'ERR_LEAKED');
    expect(leaks[0].stack.split('\n')[0]).to.include('leakyRoute');
  });

  it('refuses each allocation in turn, by whichever call', async () => {
    const runs = [];
    await checkFailures(async (allocator) => {
      const calls = [
        () => allocator.allocate(8),
        () => allocator.allocateUnsafe(8),
        () => allocator.allocateAsync(8),
        () => allocator.from('text'),
      ];
      let run = '';
      for (const call of calls) {
        try {
          (await call()).release();
          run += '.';
        } catch (error) {
          run += error.code === 'ERR_POOL_EXHAUSTED' ? 'x' : '?';
        }
      }
      runs.push(run);
    });
    expect(runs).to.deep.equal(['....', 'x...', '.x..', '..x.', '...x']);
  });

  it('names the line that was refused and the line that leaked', async () => {
    const header = (allocator) => allocator.allocate(8);
    const body = (allocator) => allocator.allocateAsync(2048);
    const work = async (allocator) => {
      for (const buffer of [header(allocator), await body(allocator)]) buffer.release();
    };
    const { message, leaks, cause } = await rejection(checkFailures(work), 'ERR_LEAKED');
    expect(message).to.match(/refusal of allocation 2, of 2 KiB,\n +at body .*Allocated\n +at header /s);
    expect([leaks.length, cause.code]).to.deep.equal([1, 'ERR_POOL_EXHAUSTED']);
  });

  it('reports a leak that needs no refusal', async () => {
    const { message } = await rejection(
      checkFailures((allocator) => allocator.allocate(8)),
      'ERR_LEAKED',
    );
    expect(message).to.include('No allocation was refused');
  });

  it('accepts a refusal that is wrapped, and passes any other error on', async () => {
    const failingWith = (wrap) =>
      checkFailures((allocator) => {
        try {
          allocator.allocate(8).release();
        } catch (error) {
          throw wrap(error);
        }
      });
    const other = new TypeError('a mistake in the cleanup');
    await failingWith((cause) => new AggregateError([new Error('busy', { cause })]));
    expect(await rejection(failingWith(() => other))).to.equal(other);
    expect(await rejection(checkFailures(() => Promise.reject(other)))).to.equal(other);
    await rejection(
      checkFailures((allocator) => allocator.allocate(2 ** 31 - 1)),
      'ERR_POOL_EXHAUSTED',
    );
    await rejection(checkFailures(), 'ERR_OUT_OF_RANGE');
  });
});

describe('the library, with each allocation refused in turn', () => {
  function leaksNothing(name, work) {
    it(`leaks nothing in ${name}`, async () => {
      let runs = 0;
      await checkFailures((allocator) => {
        runs++;
        return work(allocator);
      });
      expect(runs).to.be.above(1);
    });
  }

  async function within(value, act) {
    try {
      await act(value);
    } finally {
      value[Symbol.dispose]();
    }
  }

  const split = (bytes, size) =>
    Array.from({ length: Math.ceil(bytes.length / size) }, (_, at) =>
      Buffer.from(bytes.subarray(at * size, (at + 1) * size)),
    );
  const SOURCES = Object.entries({
    'a stream': (pieces) => Readable.from(pieces),
    'a generator of buffers': async function* (pieces, allocator) {
      for (const piece of pieces) {
        const buffer = allocator.from(piece);
        try {
          yield buffer;
        } finally {
          buffer.release();
        }
      }
    },
  });
  const TEXTS = [10, 30_000, 0, 100_000, 500].map((length) => 'x'.repeat(length));
  const prefixed = (text) =>
    Buffer.concat([Buffer.from(text.length.toString(16).padStart(8, '0'), 'hex'), Buffer.from(text)]);
  const LINES = Buffer.from(TEXTS.join('\n'));
  const FORMATS = [
    ['lines', () => lines(), LINES],
    ['UTF-16 lines', () => lines(), Buffer.from(`\ufeff${LINES}`, 'utf16le')],
    ['length fields', () => lengthField({ size: 4 }), Buffer.concat(TEXTS.map(prefixed))],
  ];

  for (const [source, open] of SOURCES) {
    for (const size of [undefined, LINES.length]) {
      leaksNothing(`readAll of ${source}, of size ${size}`, async (allocator) =>
        (await readAll(open(split(LINES, 20_000), allocator), { allocator, size })).release(),
      );
    }
    for (const [format, decoder, bytes] of FORMATS) {
      for (const waitForRoom of [false, true]) {
        leaksNothing(
          `frames of ${format} from ${source}, with waitForRoom ${waitForRoom}`,
          async (allocator) => {
            const input = open(split(bytes, 40_000), allocator);
            for await (const frame of frames(input, decoder(), { allocator, waitForRoom })) frame.release();
          },
        );
      }
    }
  }

  leaksNothing('a composite and its writer', (allocator) =>
    within(new CompositeBuffer(), async (composite) => {
      const writer = new CompositeWriter(composite, {
        allocator,
        chunkBytes: 64,
        flusher: (bytes) => bytes.free(),
      });
      writer.putBytes(new Uint8Array(200)).putPrefixedString('é'.repeat(100));
      await within(allocator.allocate(100), (room) => writer.append(room).skip(300));
      composite.toSingleBuffer().release();
      allocator.from(composite).release();
      writer.flush();
    }),
  );

  leaksNothing('a ByteStream', (allocator) =>
    within(new ByteStream({ allocator }), async (stream) => {
      stream.putInt(1).append(new Uint8Array(1000));
      await within(allocator.allocate(KIB), (buffer) => stream.append(buffer));
      stream
        .putString('x'.repeat(200 * KIB))
        .skip(5000)
        .putInt(2);
    }),
  );

  leaksNothing('a cache', (allocator) =>
    within(new SharedCache({ allocator, maxBytes: 4 * KIB }), async (cache) => {
      for (const key of 'abcdefaa') cache.set(key, new Uint8Array(KIB), { pin: key === 'a' });
      await within(allocator.allocate(KIB), (buffer) => cache.set('copied', buffer));
      cache.set('moved', allocator.allocate(KIB), { transfer: true });
      await within(cache.get('a'), () => cache.set('a', 'replaced'));
    }),
  );
});
