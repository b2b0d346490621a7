import { EventEmitter, getEventListeners } from 'node:events';
import { Piscina, queueOptionsSymbol } from 'piscina';
import { CompositeBuffer, IoBuffer } from 'slabpool';
import { remote, run, task } from 'slabpool/piscina';
import Tinypool from 'tinypool';
import { BUILT_IN, bufferOf, cached, cleanups, own } from '../support/allocators.js';
import { expect, rejection, stateOf, throwsCode, until } from '../support/expect.js';
import { node } from '../support/threads.js';
import { runBareAs, startPool, WORKER } from './pool.js';

/** Runs a task whose payload buffer only `run` holds. */
function runWith(pool, allocator, name, extra, options) {
  const buffer = allocator.allocate(4);
  const result = run(pool, { buffer, ...extra }, { name, ...options });
  buffer.release();
  return result;
}

const newFlags = () => new Int32Array(new SharedArrayBuffer(4));
const emptied = (allocator) =>
  until(() => allocator.stats().liveBuffers === 0 && allocator.stats().handlesInFlight === 0);

describe('run and task', () => {
  it('carry buffers wherever structured clone reaches, one object as one', async () => {
    const allocator = cached();
    const [a, b] = ['a', 'b'].map((text) => own(bufferOf(allocator, text)));
    const payload = JSON.parse('{ "__proto__": 1 }');
    const Holder = class {
      held = a;
    };
    const list = Object.assign([a, 0, [b]], { named: b });
    Object.assign(payload, {
      list,
      map: new Map([[a, b]]),
      set: new Set([b]),
      holder: new Holder(),
      error: new RangeError('e', { cause: a }),
      self: payload,
      plain: { date: new Date(1), bytes: Uint8Array.of(1) },
    });
    const result = await run(startPool(), payload);
    const [first, second] = [own(result.list[0]), own(result.list[2][0])];
    expect([first.getString(), second.getString(), payload.list[0]]).to.deep.equal(['a', 'b', a]);
    expect([
      result.map.get(first),
      [...result.set][0],
      result.list.named,
      result.holder.held,
      result.error.cause,
      result.self,
    ]).to.have.ordered.members([second, second, second, first, first, result]);
    expect([result.plain, result.error.name, Object.hasOwn(result, '__proto__')]).to.deep.equal([
      payload.plain,
      'RangeError',
      true,
    ]);
    first.release();
    expect(first.isReleased).to.equal(true);
  });

  it("note the position at the call, and drop the handler's references before the result arrives", async () => {
    const [allocator, pool] = [cached(), startPool()];
    const request = allocator.allocate(10).skip(3);
    const results = [1, 2].map(() => run(pool, request, { name: 'measure' }));
    expect(stateOf(request)).to.deep.equal([3, 10, 10, -1]);
    request.clear().release();
    const replies = await Promise.all(results);
    expect(replies.map((reply) => [own(reply).getInt(), reply.origin.threadId])).to.deep.equal(
      new Array(2).fill([7, pool.threads[0].threadId]),
    );
    expect(allocator.stats()).to.include({ liveBuffers: 2, handlesInFlight: 0 });
  });

  it('let a handler keep, release or pass on what it is lent', async () => {
    const [allocator, pool] = [cached(), startPool()];
    const buffer = own(bufferOf(allocator, 'kept'));
    const takeBack = async () => own(await run(pool, 0, { name: 'useKept' })).getString();
    for (const how of ['acquire', 'duplicate']) {
      await run(pool, { buffer, how }, { name: 'keep' });
      expect(await takeBack()).to.equal('kept');
    }
    own(await run(pool, buffer, { name: 'keepAndReturn' }));
    expect(await takeBack()).to.equal('kept');
    await run(pool, buffer, { name: 'release' });
    expect(own(IoBuffer.receive(await run(pool, buffer, { name: 'handOn' }))).getString()).to.equal('kept');
    expect(allocator.snapshot().threads[1].liveBuffers).to.equal(0);
  });

  it("keep an error's code, class, cause and fields", async () => {
    const [allocator, pool] = [cached(), startPool()];
    const failure = (how) => rejection(runWith(pool, allocator, 'fail', { how }));
    expect((await failure('underflow')).stack).to.match(/ERR_UNDERFLOW.*worker\.cjs/s);
    const rich = await failure('rich');
    expect(rich)
      .to.be.instanceOf(TypeError)
      .and.deep.include({ code: 'E_MINE', message: 'outer', detail: { a: 1 } });
    expect([rich.cause.name, await failure('text')]).to.deep.equal(['AbortError', 'just text']);
    expect(await failure('released'))
      .to.include({ code: 'ERR_RELEASED' })
      .and.have.property('message')
      .that.includes('using');
    for (const how of ['heap', 'function'])
      expect(await failure(how)).to.include({ code: 'ERR_NOT_SHAREABLE' });
    expect([(await failure('getter')).code, (await failure('aggregate')).errors[0].code]).to.deep.equal([
      'ERR_UNDERFLOW',
      'E_ONE',
    ]);
    expect(allocator.stats()).to.include({ liveBuffers: 0, reclaimed: 0 });
  });

  it("work with piscina's own features, and say when one side is not theirs", async () => {
    const queued = [];
    const taskQueue = {
      get size() {
        return queued.length;
      },
      shift: () => queued.shift() ?? null,
      push: (it) => queued.push(it),
      remove() {},
    };
    const pool = startPool({ taskQueue });
    const bytes = new Uint8Array(4);
    const moved = run(pool, Piscina.move(bytes), { name: 'move' });
    const urgent = run(pool, { [queueOptionsSymbol]: 'urgent' });
    expect(queued.at(-1)[queueOptionsSymbol]).to.equal('urgent');
    expect([[...(await moved)], await urgent, bytes.length]).to.deep.equal([[1, 1, 1, 1], {}, 0]);
    expect(await pool.run('plain')).to.equal('plain');
    expect((await rejection(pool.run(0, { name: 'allocate' }))).message).to.include(
      'run() of slabpool/piscina',
    );
    await rejection(runWith(pool, cached(), 'bare'), 'ERR_OUT_OF_RANGE');
    await rejection(run({}, 0), 'ERR_OUT_OF_RANGE');
    throwsCode('ERR_OUT_OF_RANGE', () => task());
    expect(() => pool.emit('error', new Error('not ours'))).to.throw('not ours');
  });

  it('carry flat and long arrays whole, with their holes and named members', async () => {
    const [buffer, pool] = [own(bufferOf(cached(), 'a')), startPool()];
    for (const length of [3, 200]) {
      const dense = Array.from({ length }, (_, index) => index / 2).with(1, buffer);
      const holed = Object.assign(dense.slice(), { named: buffer, length: length + 1 });
      const balanced = Object.assign(dense.slice(), { named: 1 });
      delete balanced[0];
      for (const array of [dense, holed, balanced]) {
        const result = await run(pool, array);
        const entries = Object.entries(array).map(([key, it]) => [key, it === buffer ? result[1] : it]);
        expect(own(result[1]).getString()).to.equal('a');
        expect([result.length, Object.entries(result)]).to.deep.equal([array.length, entries]);
      }
    }
  });

  it('carry many buffers, each with one reference', async () => {
    const allocator = cached();
    const buffers = Array.from({ length: 40 }, (_, index) => own(bufferOf(allocator, [index])));
    const result = await run(startPool(), [...buffers, buffers[0]]);
    expect(result.pop()).to.equal(result[0]);
    expect(result.map((buffer) => buffer.get())).to.deep.equal([...buffers.keys()]);
    for (const buffer of result) buffer.release();
  });

  it('refuse a Tinypool every time, whether or not it has workers yet', async () => {
    const buffer = own(cached().allocate(1));
    for (const minThreads of [0, 1]) {
      const pool = new Tinypool({ filename: WORKER, name: 'echo', minThreads, maxThreads: 1 });
      cleanups.push(() => pool.destroy());
      for (let attempt = 0; attempt < 2; attempt++)
        expect((await rejection(run(pool, buffer), 'ERR_OUT_OF_RANGE')).message).to.match(
          /Tinypool.*share\(\)/,
        );
      throwsCode('ERR_OUT_OF_RANGE', () => remote(pool));
      // A wrapped handler still serves its own run.
      const source = `${(_, { require }) => require('tinypool').Tinypool.move(Uint8Array.of(7))}`;
      expect([...(await pool.run({ source }, { name: 'evaluate' }))]).to.deep.equal([7]);
    }
  });

  it('leave a bare call as it would be without them', async () => {
    const [mine, failure] = [new (class {})(), new (class extends Error {})()];
    expect(await task(() => mine)()).to.equal(mine);
    expect(await rejection(task(() => Promise.reject(failure))())).to.equal(failure);
    const aborted = await rejection(runBareAs(startPool(), () => AbortSignal.abort().throwIfAborted()));
    expect(aborted.name).to.equal(structuredClone(AbortSignal.abort().reason).name);
  });

  it('prepare a pool again if that failed', async () => {
    const pool = startPool();
    pool.once('newListener', () => expect.fail('not now'));
    expect((await rejection(run(pool, 1))).message).to.equal('not now');
    expect([await run(pool, 1), pool.listenerCount('error')]).to.deep.equal([1, 1]);
  });

  it('leave no handle behind when the stack runs out inside run', async () => {
    // In a process of its own, since Node prints a complaint when it has no room to track a rejection.
    const program = async () => {
      const { run } = require('slabpool/piscina');
      const allocator = new (require('slabpool').CachedAllocator)();
      const buffers = [1, 2, 3].map(() => allocator.allocate(1));
      // piscina's own state would not survive an overflow. This pool echoes once, and then refuses.
      const pool = { run: (request) => ({ ...request, slabpool: 'result' }), threads: [], on() {} };
      await run(pool, buffers);
      pool.run = () => {
        throw new Error('refused');
      };
      const calls = [];
      (function descend() {
        try {
          descend();
        } catch {}
        if (calls.length < 1000) calls[calls.length] = run(pool, buffers);
      })();
      const reasons = (await Promise.allSettled(calls)).map(({ reason }) => reason.name);
      console.log(...new Set(reasons), allocator.stats().handlesInFlight.toString());
    };
    expect((await node(['-e', `(${program})()`])).stdout).to.equal('RangeError Error 0\n');
  });
});

describe('remote', () => {
  it("calls run with its options, which a call's own override", async () => {
    const [request, pool] = [own(cached().allocate(5)), startPool()];
    const measure = remote(pool, { name: 'measure' });
    expect(own(await measure(request)).getInt()).to.equal(5);
    expect(own(await measure(request, { signal: new AbortController().signal })).getInt()).to.equal(5);
    expect([await measure('a', { name: 'echo' }), await remote(pool)('b')]).to.deep.equal(['a', 'b']);
    expect((await rejection(measure(request, { signal: AbortSignal.abort() }))).name).to.equal('AbortError');
  });

  it('refuses a bad pool or bad options', async () => {
    throwsCode('ERR_OUT_OF_RANGE', () => remote({}));
    throwsCode('ERR_OUT_OF_RANGE', () => remote(startPool(), 'measure'));
    await rejection(remote(startPool())(0, 'measure'), 'ERR_OUT_OF_RANGE');
  });
});

for (const [kind, make] of BUILT_IN) {
  describe(`run leaks nothing in the ${kind} allocator`, () => {
    async function busy(allocator, pool, options) {
      const flags = newFlags();
      const ended = rejection(runWith(pool, allocator, 'scribble', { flags }, options));
      await until(() => flags[0] === 1);
      return { ended };
    }

    it('when a running task is aborted, and reuses nothing until its worker has stopped', async () => {
      const [allocator, pool, abort] = [make(), startPool(), new AbortController()];
      const { ended } = await busy(allocator, pool, { signal: abort.signal });
      abort.abort();
      await ended;
      expect(allocator.stats().liveBuffers).to.equal(2);
      const fresh = [allocator.allocate(4), allocator.allocate(64)];
      await until(() => allocator.stats().reclaimed === 2);
      expect(fresh.map((buffer) => own(buffer).getInt())).to.deep.equal([0, 0]);
    });

    it('when a queued task is aborted, the queue is full, or the pool is destroyed', async () => {
      const [allocator, pool, abort] = [make(), startPool({ maxQueue: 2 }), new AbortController()];
      const { ended } = await busy(allocator, pool);
      const aborted = rejection(runWith(pool, allocator, 'echo', {}, { signal: abort.signal }));
      const queued = [1, 2].map(() => rejection(runWith(pool, allocator, 'echo')));
      expect((await rejection(runWith(pool, allocator, 'echo'))).message).to.match(/queue is at limit/);
      abort.abort();
      await aborted;
      expect(allocator.stats().liveBuffers).to.equal(4);
      await Promise.all([pool.destroy(), ended, ...queued]);
      await emptied(allocator);
    });

    it('when a task is aborted after its result was posted', async () => {
      const [allocator, pool, abort, flags] = [make(), startPool(), new AbortController(), newFlags()];
      await run(pool, 0);
      const ended = rejection(runWith(pool, allocator, 'post', { flags }, { signal: abort.signal }));
      Atomics.wait(flags, 0, 0);
      Atomics.wait(flags, 0, 1, 50);
      expect(allocator.stats().handlesInFlight).to.equal(1);
      abort.abort();
      await ended;
      await emptied(allocator);
    });

    it('when the payload cannot be sent', async () => {
      const [allocator, pool] = [make(), startPool()];
      const released = allocator.allocate(1);
      released.release();
      expect((await rejection(runWith(pool, allocator, 'echo', { bad() {} }))).name).to.equal(
        'DataCloneError',
      );
      await rejection(runWith(pool, allocator, 'echo', { released }), 'ERR_RELEASED');
      for (const bad of [IoBuffer.wrap(Buffer.of(1)), allocator, new CompositeBuffer()])
        await rejection(runWith(pool, allocator, 'echo', { bad }), 'ERR_NOT_SHAREABLE');
      expect(allocator.stats()).to.include({ liveBuffers: 0, handlesInFlight: 0 });
    });

    it('when the result cannot be cloned, or the worker crashes', async () => {
      const [allocator, pool] = [make(), startPool()];
      for (const how of ['uncloneable', 'exit', 'crash']) {
        await rejection(runWith(pool, allocator, 'fail', { how }));
        await emptied(allocator);
      }
    });

    it('when the pool is closed', async () => {
      const [allocator, pool] = [make(), startPool()];
      const results = [1, 2, 3].map(() =>
        runWith(pool, allocator, 'echo').then(({ buffer }) => buffer.release()),
      );
      const closing = pool.close({ force: true });
      const outcomes = await Promise.allSettled([...results, runWith(pool, allocator, 'echo'), closing]);
      expect(outcomes.filter(({ status }) => status === 'rejected').length).to.be.at.least(3);
      await emptied(allocator);
    });
  });
}

describe("run's listeners", () => {
  it("leave a pool's error to one of the user's, even one that removes itself first", async () => {
    for (const listen of ['once', 'prependOnceListener']) {
      const [pool, heard] = [startPool(), []];
      pool[listen]('error', ({ message }) => heard.push(message));
      await run(pool, 1);
      pool.emit('error', new Error('first'));
      pool[listen]('error', ({ message }) => heard.push(message));
      pool.emit('error', new Error('second'));
      expect(heard).to.deep.equal(['first', 'second']);
      expect(() => pool.emit('error', new Error('unheard'))).to.throw('unheard');
    }
  });

  it('are one on a signal, however many tasks share it, and pass its reason on', async () => {
    const [pool, controller, emitter] = [startPool(), new AbortController(), new EventEmitter()];
    for (const [signal, abort] of [
      [controller.signal, () => controller.abort('enough')],
      [emitter, () => Object.assign(emitter, { reason: 'enough' }).emit('abort')],
    ]) {
      const start = () => Array.from({ length: 20 }, (_, index) => run(pool, index, { signal }));
      await Promise.all(start());
      expect(getEventListeners(signal, 'abort')).to.have.length(0);
      const tasks = start();
      expect(getEventListeners(signal, 'abort')).to.have.length(1);
      abort();
      for (const { name, cause } of await Promise.all(tasks.map((it) => rejection(it))))
        expect([name, cause]).to.deep.equal(['AbortError', 'enough']);
    }
  });
});
