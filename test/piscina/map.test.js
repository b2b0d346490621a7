import { EventEmitter, getEventListeners } from 'node:events';
import { open } from 'node:fs/promises';
import { PassThrough } from 'node:stream';
import { Channel, readAll, readBlocks } from 'slabpool';
import { map, stream } from 'slabpool/piscina';
import { cached, own } from '../support/allocators.js';
import { textOf } from '../support/examples.js';
import { expect, rejection, throwsCode, until, warningsOf } from '../support/expect.js';
import { startPool } from './pool.js';

const [OPEN, FAILS] = [1, 2];
const DONE = { value: undefined, done: true };
const FAILURE = new Error('the source failed');

/** Items whose tasks each end when the test opens their gate. */
function gated({ count = 100, isAsync = false, failsAt, ...options } = {}) {
  const allocator = cached();
  const pool = startPool({ name: 'gated', concurrentTasksPerWorker: 16 });
  const buffer = own(allocator.from('lent'));
  const gates = new Int32Array(new SharedArrayBuffer(4 * count));
  const seen = { taken: 0, isClosed: false };
  function* items() {
    try {
      for (let index = 0; index < count; index++) {
        if (index === failsAt) throw FAILURE;
        seen.taken++;
        yield { buffer, gates, index };
      }
    } finally {
      seen.isClosed = true;
    }
  }
  async function* later() {
    yield* items();
  }
  const results = map(pool, isAsync ? later() : items(), options);
  const read = async () => {
    const { text, more } = (await results.next()).value;
    return [Number(text.getText()), text.release(), more.get(0)[0].release()][0];
  };
  const settled = (tasks) => until(() => pool.completed >= tasks);
  const emptied = () =>
    until(() => allocator.stats().liveBuffers === 1 && allocator.stats().handlesInFlight === 0);
  return { pool, gates, seen, results, read, settled, emptied };
}

describe('map', () => {
  for (const isAsync of [false, true]) {
    const from = isAsync ? 'from an async source' : 'from a plain source';

    it(`gives results in order, and has no more than its concurrency pending or unread, ${from}`, async () => {
      const { gates, seen, results, read, settled } = gated({ count: 6, concurrency: 3, isAsync });
      await new Promise(setImmediate);
      expect(seen.taken).to.equal(0);
      const first = read();
      gates.fill(OPEN, 1);
      await settled(2);
      expect(seen.taken).to.equal(3);
      gates[0] = OPEN;
      expect(await first).to.equal(0);
      await settled(4);
      expect(seen.taken).to.equal(4);
      expect(await Promise.all([1, 2, 3, 4, 5].map(read))).to.deep.equal([1, 2, 3, 4, 5]);
      expect(await results.next()).to.deep.equal(DONE);
    });

    it(`throws a task's error in its turn, takes no more from then, and releases the rest, ${from}`, async () => {
      const { gates, seen, results, read, settled, emptied } = gated({ concurrency: 5, isAsync });
      const first = read();
      gates[2] = OPEN;
      await settled(1);
      gates[1] = FAILS;
      await until(() => seen.isClosed);
      gates.set([OPEN, FAILS, OPEN, OPEN, FAILS]);
      expect(await first).to.equal(0);
      await rejection(results.next(), 'E_1');
      await settled(5);
      await emptied();
      expect([seen.taken, await results.next()]).to.deep.equal([5, DONE]);
    });

    it(`throws the source's error after the results before it, ${from}`, async () => {
      const { gates, results, read } = gated({ concurrency: 5, failsAt: 2, isAsync });
      gates.fill(OPEN);
      expect([await read(), await read(), await rejection(results.next())]).to.deep.equal([0, 1, FAILURE]);
    });
  }

  it('has twice as many under way as the pool has threads, by default', async () => {
    let taken = 0;
    const pool = startPool({ maxThreads: 3 });
    const results = map(pool, { [Symbol.iterator]: () => ({ next: () => ({ value: taken++ }) }) });
    const first = results.next();
    expect([taken, (await first).value]).to.deep.equal([6, 0]);
    await results.return();
  });

  it('is left at once, kills no worker, and releases late results', async () => {
    const { pool, gates, seen, results, settled, emptied } = gated({ concurrency: 3 });
    const [{ threadId }] = pool.threads;
    const pending = results.next();
    gates[1] = OPEN;
    await settled(1);
    await results[Symbol.asyncDispose]();
    expect([await pending, seen]).to.deep.equal([DONE, { taken: 3, isClosed: true }]);
    gates.set([OPEN, OPEN, FAILS]);
    await settled(3);
    await emptied();
    expect(pool.threads.map((it) => it.threadId)).to.deep.equal([threadId]);
  });

  it('throws an abort at once, releases what was unread, and stops listening', async () => {
    for (const controller of [new AbortController(), { signal: new EventEmitter() }]) {
      const { signal } = controller;
      const { gates, seen, results, read, settled, emptied } = gated({ concurrency: 3, signal });
      gates.fill(OPEN, 0, 3);
      await read();
      await settled(3);
      if (signal instanceof EventEmitter) signal.emit('abort');
      else controller.abort();
      await rejection(results.next(), 'ABORT_ERR');
      await emptied();
      expect([await results.next(), seen, getEventListeners(signal, 'abort')]).to.deep.equal([
        DONE,
        { taken: 4, isClosed: true },
        [],
      ]);
    }
    const { seen, results } = gated({ signal: AbortSignal.abort() });
    await rejection(results.next(), 'ABORT_ERR');
    expect(seen.taken).to.equal(0);
  });

  it('closes a generator that aborts the loop itself, and runs no item after that', async () => {
    const [pool, controller] = [startPool(), new AbortController()];
    let [isClosed, runs] = [false, 0];
    pool.run = async () => runs++;
    function* items() {
      try {
        yield controller.abort();
      } finally {
        isClosed = true;
      }
    }
    const results = map(pool, items(), { signal: controller.signal });
    await rejection(results.next(), 'ABORT_ERR');
    expect([isClosed, runs, await results.next()]).to.deep.equal([true, 0, DONE]);
  });

  it('leaves no listener on a signal when it ends', async () => {
    const { signal } = new AbortController();
    for await (const _ of map(startPool(), [1, 2, 3], { signal }));
    expect(getEventListeners(signal, 'abort')).to.deep.equal([]);
  });

  it('gives a result while its source waits, and closes a source that is waiting or was never read', async () => {
    const pool = startPool();
    const [node, unread] = [0, 1].map(() => new PassThrough({ objectMode: true }));
    let isCancelled = false;
    const web = new ReadableStream({ start: (it) => it.enqueue('item'), cancel: () => (isCancelled = true) });
    node.write('item');
    const stuck = {
      steps: [{ value: 'item' }, new Promise(() => {})],
      [Symbol.asyncIterator]: () => ({
        next: () => stuck.steps.shift(),
        return: () => Promise.reject(FAILURE),
      }),
    };
    for (const source of [node, web, stuck]) {
      for await (const result of map(pool, source)) {
        expect(result).to.equal('item');
        break;
      }
    }
    await map(pool, unread).return();
    await until(() => isCancelled);
    expect([node.destroyed, unread.destroyed]).to.deep.equal([true, true]);
  });

  it("releases the buffers of slabpool's own sources, and is one itself", async () => {
    const [pool, allocator, file] = [startPool(), cached(), await open('package.json')];
    const echoed = map(pool, map(pool, readBlocks(file, { allocator, blockBytes: 500 })));
    expect(
      own(await readAll(echoed))
        .getText()
        .replaceAll('\r\n', '\n'),
    ).to.equal(textOf('package.json'));
    await file.close();
    expect(allocator.stats().liveBuffers).to.equal(0);

    const { gates, results, emptied } = gated({ count: 4 });
    gates.fill(OPEN);
    for await (const result of map(pool, results, { name: 'ignore' })) expect(result).to.equal(undefined);
    await emptied();
  });

  it('releases an item that arrives after it was left', async () => {
    const [pool, allocator] = [startPool(), cached()];
    const channel = new Channel({ allocator });
    const results = map(pool, channel);
    const pending = results.next();
    void channel.send(allocator.from('late'), { transfer: true });
    await results.return();
    await pending;
    channel.destroy();
    const file = await open('package.json');
    const reading = map(pool, readBlocks(file, { allocator }));
    await Promise.all([reading.next(), reading.return(), file.close()]);
    await until(() => allocator.stats().liveBuffers === 0);
  });

  it('releases an item that was already on its way when it was left', async () => {
    const allocator = cached();
    const channel = new Channel({ allocator });
    await channel.send(allocator.from('late'), { transfer: true });
    const results = map(startPool(), channel);
    await Promise.all([results.next(), results.return()]);
    channel.destroy();
    await until(() => allocator.stats().liveBuffers === 0);
  });

  it("passes piscina's options on, so that an abort reaches the tasks", async () => {
    const [pool, controller, given] = [startPool(), new AbortController(), []];
    pool.run = (_, options) => new Promise(() => given.push(options));
    const pending = map(pool, [1], {
      concurrency: 1,
      filename: 'other.js',
      signal: controller.signal,
    }).next();
    controller.abort();
    await rejection(pending, 'ABORT_ERR');
    expect(given.map(({ signal, ...rest }) => [signal.aborted, rest])).to.deep.equal([
      [true, { filename: 'other.js' }],
    ]);
  });

  it('refuses bad arguments at the call, and warns of a misspelt option', async () => {
    const pool = startPool();
    for (const concurrency of [0, 1.5, '2', null, Number.POSITIVE_INFINITY])
      throwsCode('ERR_OUT_OF_RANGE', () => map(pool, [], { concurrency }));
    for (const args of [
      [{}, []],
      [pool],
      [pool, null],
      [pool, {}],
      [pool, [], 2],
      [pool, [], { signal: {} }],
    ])
      throwsCode('ERR_OUT_OF_RANGE', () => map(...args));
    const [warning] = await warningsOf(() => map(pool, [], { concurency: 2 }));
    expect(warning.message).to.include('"concurrency"');
  });
});

describe("a stream's disposal", () => {
  it('ends its generator and releases its results', async () => {
    const [allocator, flags] = [cached(), new Int32Array(new SharedArrayBuffer(8))];
    const results = stream(
      startPool(),
      { buffer: own(allocator.from('lent')), flags },
      { allocator, name: 'count' },
    );
    (await results.next()).value.release();
    await results[Symbol.asyncDispose]();
    await until(() => flags[1] === 1 && allocator.stats().liveBuffers === 1);
  });
});
