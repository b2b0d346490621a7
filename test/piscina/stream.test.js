import { EventEmitter, getEventListeners } from 'node:events';
import { readAll } from 'slabpool';
import { run, stream } from 'slabpool/piscina';
import { numberIn, upTo } from '../channel/support.js';
import { cached, MIB, own, simple } from '../support/allocators.js';
import { expect, rejection, throwsCode, until, warningsOf } from '../support/expect.js';
import { startPool } from './pool.js';

const emptied = (allocator) =>
  until(() => allocator.stats().liveBuffers === 0 && allocator.stats().handlesInFlight === 0);

/** Streams with a payload buffer that only `stream` holds. */
function streamWith(pool, allocator, payload, options) {
  const buffer = allocator.from('lent');
  const results = stream(pool, { buffer, ...payload }, { allocator, ...options });
  buffer.release();
  return results;
}

const streamAs = (pool, allocator, handler, payload) =>
  streamWith(pool, allocator, { source: `${handler}`, ...payload }, { name: 'evaluate' });

function counting(pool, allocator, payload, options) {
  const flags = new Int32Array(new SharedArrayBuffer(8));
  return [streamWith(pool, allocator, { flags, ...payload }, { name: 'count', ...options }), flags];
}

async function textsOf(results, texts = []) {
  for await (const buffer of results) {
    texts.push(buffer.getText());
    buffer.release();
  }
  return texts;
}

describe('stream', () => {
  it('gives results in order, and holds the generator up at 16', async () => {
    const [results, flags] = counting(startPool(), cached(), { upTo: 500 });
    await until(() => flags[0] >= 17);
    expect(flags[0]).to.equal(17);
    const numbers = [];
    for await (const buffer of results) numbers.push(numberIn(buffer));
    expect([numbers, flags[1]]).to.deep.equal([upTo(500), 1]);
  });

  it("shares its allocator's buffers, copies the rest, and takes one reference of each", async () => {
    const [pool, allocator] = [startPool(), cached()];
    const foreign = own(simple().from('foreign'));
    const results = streamAs(
      pool,
      allocator,
      async function* ({ buffer, foreign }) {
        const kept = buffer.allocator.from('kept').acquire();
        yield kept;
        yield kept;
        yield buffer;
        yield buffer.acquire();
        yield foreign;
        const made = foreign.allocator.from('made');
        yield made;
        yield Buffer.from('view');
        yield '';
        yield `${[kept, made, buffer, foreign].map((it) => it.isReleased)}`;
        return { ignored: buffer.allocator.allocate(1) };
      },
      { foreign },
    );
    expect((await textsOf(results)).join(' ')).to.equal(
      'kept kept lent lent foreign made view  true,true,false,false',
    );
    const shared = own(allocator.from('a'));
    const handler = function* ({ shared }) {
      yield shared;
    };
    for await (const buffer of streamAs(pool, allocator, handler, { shared })) buffer.put(0, 7).release();
    expect(shared.get(0)).to.equal(7);
  });

  it('throws an error, or a death, after what was yielded', async () => {
    const [pool, allocator] = [startPool().on('error', () => {}), cached()];
    const handler = async function* ({ buffer, how }) {
      yield 'one';
      yield 'two';
      if (how === 'E_MINE') throw Object.assign(new Error('mine'), { code: how });
      if (how === 'ERR_OUT_OF_RANGE') yield { nested: buffer.allocator.allocate(1) };
      if (how === 'ERR_POOL_EXHAUSTED') yield new Uint8Array(65 * 2 ** 20);
      if (how === 'ERR_RELEASED') yield buffer.release() ?? buffer;
      process.exit(1);
    };
    for (const how of ['E_MINE', 'ERR_OUT_OF_RANGE', 'ERR_POOL_EXHAUSTED', 'ERR_RELEASED', undefined]) {
      const [results, texts] = [streamAs(pool, allocator, handler, { how }), []];
      await rejection(textsOf(results, texts), how);
      expect([texts, (await results.next()).done]).to.deep.equal([['one', 'two'], true]);
    }
    await emptied(allocator);
  });

  it('ends the generator at its next yield when the loop is left, without waiting', async () => {
    const [pool, allocator] = [startPool(), cached()];
    const [results, flags] = counting(pool, allocator);
    const [queued, queuedFlags] = counting(pool, allocator);
    const waiting = queued.next();
    await queued.return();
    expect([(await waiting).done, queuedFlags[0]]).to.deep.equal([true, 0]);
    for await (const buffer of results) if (numberIn(buffer) === 20) break;
    await until(() => flags[1] === 1);
    await run(pool, 'after the queued task');
    expect([...queuedFlags], 'the queued generator never starts').to.deep.equal([0, 0]);
    const stubborn = async function* ({ buffer }) {
      try {
        for (;;) yield 'more';
      } finally {
        yield buffer.allocator.allocate(1);
      }
    };
    await streamAs(pool, allocator, stubborn).return();
    await emptied(allocator);
  });

  it('waits for memory to copy into, until the loop is left', async () => {
    const [pool, allocator] = [startPool(), cached({ maxBytes: MIB })];
    const handler = async function* () {
      for (let left = 20; left > 0; left--) yield new Uint8Array(300_000);
    };
    expect(await textsOf(streamAs(pool, allocator, handler))).to.have.length(20);
    const held = allocator.allocate(800_000);
    const { waits } = allocator.stats();
    const results = streamAs(pool, allocator, handler);
    await until(() => allocator.stats().waits > waits);
    await results.return();
    await until(() => allocator.stats().liveBuffers === 1);
    held.release();
  });

  it('fails at an abort and leaks nothing, read or not, with one listener for all', async () => {
    const [pool, allocator, stopping] = [startPool(), cached(), new AbortController()];
    const { signal } = stopping;
    const warnings = await warningsOf(async () => {
      const streams = upTo(20).map(() => counting(pool, allocator, {}, { signal }));
      await until(() => streams[0][1][0] === 17);
      expect(getEventListeners(signal, 'abort')).to.have.length(1);
      const waiting = rejection(streams.pop()[0].next(), 'ABORT_ERR');
      stopping.abort('why');
      await waiting;
      await emptied(allocator);
      streams.push(counting(pool, allocator, {}, { signal }));
      for (const [results] of streams) expect((await rejection(results.next())).cause).to.equal('why');
    });
    expect(warnings).to.deep.equal([]);
    const emitter = new EventEmitter();
    const [results] = counting(pool, allocator, {}, { signal: emitter });
    numberIn((await results.next()).value);
    emitter.emit('abort');
    await rejection(results.next(), 'ABORT_ERR');
    await emptied(allocator);
  });

  it('has no gap and no leak when its worker is killed in full flow', async () => {
    const [pool, allocator] = [startPool().on('error', () => {}), cached()];
    for (const killAt of [0, 300, 2000]) {
      const [results] = counting(pool, allocator, {}, { capacity: 256 });
      const read = async (next = 0) => {
        for await (const buffer of results) {
          expect(numberIn(buffer)).to.equal(next);
          if (next++ === killAt) void pool.threads[0].terminate();
        }
      };
      expect((await rejection(read())).message).to.match(/exited/);
    }
    await emptied(allocator);
  });

  it('is a source that readAll releases, and lets go of its signal', async () => {
    const { signal } = new AbortController();
    const [results] = counting(startPool(), cached(), { upTo: 100 }, { signal });
    expect(own(await readAll(results)).remaining).to.equal(400);
    expect(getEventListeners(signal, 'abort')).to.deep.equal([]);
  });

  it('refuses bad options at once, and a handler that is not a generator', async () => {
    const [pool, allocator] = [startPool(), cached()];
    for (const options of [{ capacity: 0 }, { allocator: simple() }, { signal: 1 }])
      throwsCode('ERR_OUT_OF_RANGE', () => stream(pool, 1, { allocator, ...options }));
    throwsCode('ERR_OUT_OF_RANGE', () => stream({}, 1, { allocator }));
    expect(throwsCode('ERR_OUT_OF_RANGE', () => stream(pool, 1)).message).to.match(
      /a stream's allocator.*\{ allocator \}/,
    );
    const plain = ({ buffer }) => buffer.allocator.allocate(1);
    await rejection(streamAs(pool, allocator, plain).next(), 'ERR_OUT_OF_RANGE');
    await rejection(stream(pool, 1, { allocator, name: 'bare' }).next(), 'ERR_OUT_OF_RANGE');
  });

  it('heeds an emitter that has already been aborted', async () => {
    const [pool, allocator] = [startPool(), cached()];
    const signal = Object.assign(new EventEmitter(), { aborted: true, reason: 'enough' });
    const [results, flags] = counting(pool, allocator, {}, { signal });
    expect((await rejection(results.next(), 'ABORT_ERR')).cause).to.equal('enough');
    await emptied(allocator);
    expect([flags[0], signal.listenerCount('abort')]).to.deep.equal([0, 0]);
  });
});
