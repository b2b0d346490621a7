import { runAs, runBareAs, startPool } from '../piscina/pool.js';
import { cached, own } from '../support/allocators.js';
import { expect, rejection } from '../support/expect.js';

const nested = (levels) => `() => Array.from({ length: ${levels} }).reduce((inner) => ({ inner }), 0)`;
const detached = (view) => `() => {
  const memory = new ArrayBuffer(8);
  const view = (${view})(memory);
  structuredClone(memory, { transfer: [memory] });
  return view;
}`;

const UNCLONEABLE = {
  'a function': () => () => {},
  'a symbol': () => Symbol(),
  'a boxed symbol': () => Object(Symbol()),
  'an iterator': () => new Map().keys(),
  'a generator': () => (function* () {})(),
  'a WeakRef': () => new WeakRef({}),
  'a proxy': () => new Proxy({}, {}),
  'an Intl object': () => new Intl.Collator(),
  'a port that is not moved': () => new MessageChannel().port1,
  'an arguments object': 'function () { return arguments; }',
  'an instance with a method of its own': () => Object.assign(new (class {})(), { method() {} }),
  'an error whose message is a symbol': () => Object.assign(new Error(), { message: Symbol() }),
  'detached memory': detached((memory) => memory),
  'a detached typed array': detached((memory) => new Uint8Array(memory)),
  'a detached DataView': detached((memory) => new DataView(memory)),
  'a view past the end of its memory': () => {
    const view = new Uint8Array(new ArrayBuffer(8, { maxByteLength: 8 }), 4, 4);
    view.buffer.resize(2);
    return view;
  },
  'more levels than the main thread can rebuild': nested(3000),
  'more levels than a worker can clone': nested(30_000),
  'a flat list whose members are a long chain': () => {
    const links = Array.from({ length: 3000 }, () => ({}));
    for (const [index, link] of links.entries()) link.next = links[index + 1];
    return { links };
  },
};

describe('a result that cannot be cloned', () => {
  /** Runs `attempt` beside a task that would fail if the worker ended. */
  async function besideAnotherTask(attempt, options) {
    const pool = startPool({ concurrentTasksPerWorker: 2, ...options });
    const other = runAs(pool, () => new Promise((resolve) => (globalThis.finish = resolve)));
    other.catch(() => {});
    await attempt(pool);
    await runAs(pool, () => globalThis.finish('fine'));
    expect(await other).to.equal('fine');
  }

  it('fails only its own task, with the cause, and its buffers are released', () =>
    besideAnotherTask(async (pool) => {
      const lent = own(cached().allocate(1));
      for (const [name, make] of Object.entries(UNCLONEABLE)) {
        const handler = `({ lent }) => [lent.allocator.allocate(1), (${make})()]`;
        const error = await rejection(runAs(pool, handler, { lent }), 'ERR_NOT_SHAREABLE');
        expect(error.message, name).to.include('cannot be cloned');
        expect(error.cause?.message ?? error.message, name).to.match(/clone|call stack|transfer|Symbol/);
        expect(lent.allocator.stats(), name).to.include({ liveBuffers: 1, handlesInFlight: 0 });
      }
    }));

  it('fails only its own task through pool.run', () =>
    besideAnotherTask(async (pool) => {
      // There piscina reads the reply itself, and loses one that is too deep for it.
      for (const [name, make] of Object.entries(UNCLONEABLE).filter(([it]) => !/main thread|chain/.test(it)))
        expect((await rejection(runBareAs(pool, make))).message, name).to.include('cannot be cloned');
    }));

  it('costs an error only the field that holds it', () =>
    besideAnotherTask(async (pool) => {
      const revoked = '() => { const { proxy, revoke } = Proxy.revocable({}, {}); revoke(); return proxy; }';
      for (const make of [...Object.values(UNCLONEABLE), revoked]) {
        for (const call of [runAs, runBareAs]) {
          const error = await rejection(
            call(pool, `() => { throw new Error('mine', { cause: (${make})() }); }`),
          );
          expect(error.message, `${make}`).to.equal('mine');
        }
      }
    }));

  it('or moved, fails only its own task', () =>
    besideAnotherTask(async (pool) => {
      for (const make of [() => ({}), () => new SharedArrayBuffer(1)])
        await rejection(runAs(pool, `(_, { Piscina }) => Piscina.move((${make})())`), 'ERR_NOT_SHAREABLE');
    }));

  it('on a small stack fails only its own task', () =>
    besideAnotherTask((pool) => rejection(runAs(pool, nested(1400)), 'ERR_NOT_SHAREABLE'), {
      resourceLimits: { stackSizeMb: 0.35 },
    }));

  it('on some versions of Node, or only later, never ends the worker', () =>
    besideAnotherTask(async (pool) => {
      const makers = [
        `(_, { Piscina }) => Piscina.move((${UNCLONEABLE['detached memory']})())`,
        () => ({ url: new URL('file:///'), headers: new Headers() }),
        (_, { require }) => {
          const marked = { a: 1 };
          require('node:worker_threads').markAsUncloneable?.(marked);
          return [marked];
        },
        () => {
          const result = { list: [] };
          queueMicrotask(() => result.list.push(() => {}));
          return result;
        },
      ];
      for (const make of makers) {
        await runAs(pool, make).catch((error) => expect(error.code).to.equal('ERR_NOT_SHAREABLE'));
      }
    }));
});

describe('a result that can be cloned', () => {
  it('arrives as a clone would have it', async () => {
    const handler = ({ lent }) => ({
      blob: new Blob(['text']),
      point: Object.assign(new (class {})(), { x: 1, lent }),
      empty: new Uint8Array(0),
      boxed: Object(1n),
    });
    const pool = startPool();
    const { blob, point, empty, boxed } = await runAs(pool, handler, { lent: own(cached().allocate(3)) });
    expect([await blob.text(), point.x, own(point.lent).capacity, empty.length, typeof boxed]).to.deep.equal([
      'text',
      1,
      3,
      0,
      'object',
    ]);
    // The main thread has less stack on Windows.
    for (const levels of process.platform === 'win32' ? [1000, 1050] : [1000, 1050, 1400, 1450])
      expect(await runAs(pool, nested(levels))).to.have.property('inner');
  });

  it('is cloned a second time only if it holds more than plain data', async () => {
    const pool = startPool();
    await runAs(pool, () => {
      const clone = structuredClone;
      globalThis.clones = 0;
      globalThis.structuredClone = (...args) => ++globalThis.clones && clone(...args);
    });
    const plain = ({ lent }) => ({
      rows: Array.from({ length: 500 }, (_, id) => ({ id, at: new Date(), bytes: Buffer.from('a') })),
      index: new Map([['a', new Set([/a/, 1n, null])]]),
      view: lent.bytes(),
    });
    for (const handler of [() => 1, () => ({ a: 'b' }), plain])
      await runAs(pool, handler, { lent: own(cached().allocate(1)) });
    expect(await runAs(pool, () => globalThis.clones)).to.equal(0);
    await runAs(pool, () => new (class {})());
    expect(await runAs(pool, () => globalThis.clones)).to.equal(1);
  });

  it('arrives even if a lent buffer cannot be released', async () => {
    const allocator = cached();
    const handler = ({ stuck }) => {
      stuck[Symbol.dispose] = () => {
        stuck.release();
        throw new Error('stuck');
      };
      return 'done';
    };
    const [stuck, other] = [allocator.allocate(1), allocator.allocate(1)];
    const result = runAs(startPool(), handler, { stuck, other });
    for (const buffer of [stuck, other]) buffer.release();
    expect([await result, allocator.stats().liveBuffers]).to.deep.equal(['done', 0]);
  });
});

describe('errors that refer to each other', () => {
  it('arrive so, at once', async () => {
    const error = await rejection(
      runAs(startPool(), () => {
        const error = new Error();
        throw Object.assign(error, { all: new Array(50).fill(error) });
      }),
    );
    expect(error.all[49]).to.equal(error);
  });
});
