import { run } from 'slabpool/piscina';
import { runAs, startPool } from '../piscina/pool.js';
import { bufferOf, cached, own } from '../support/allocators.js';
import { expect, rejection } from '../support/expect.js';

/** An object whose first member is a getter that calls `act`. */
const withGetter = (act, members) =>
  Object.assign(Object.defineProperty({}, 'first', { enumerable: true, get: act }), members);

describe("a payload's getter", () => {
  it('runs once, before run returns', async () => {
    const pool = startPool();
    let calls = 0;
    const results = [1, 2, 3].map(() => run(pool, { inner: withGetter(() => ++calls) }));
    expect([calls, (await Promise.all(results)).map(({ inner }) => inner.first)]).to.deep.equal([
      3,
      [1, 2, 3],
    ]);
  });

  it('that releases a buffer fails the call, and nothing is held', async () => {
    const allocator = cached();
    const [kept, lost] = [own(allocator.allocate(1)), allocator.allocate(1)];
    await rejection(run(startPool(), [kept, lost, withGetter(() => lost.release())]), 'ERR_RELEASED');
    expect(allocator.stats()).to.include({ liveBuffers: 1, handlesInFlight: 0 });
  });

  it('that resizes a buffer sends its new memory', async () => {
    const allocator = cached();
    const buffer = own(bufferOf(allocator, 'mine'));
    const grow = () => {
      buffer.capacity = 4096;
      own(bufferOf(allocator, 'next'));
    };
    const [result] = await run(startPool(), [buffer, withGetter(grow)]);
    expect([own(result).capacity, result.getString()]).to.deep.equal([4096, 'mine']);
  });
});

describe("a getter of a handler's", () => {
  const CHANGES = {
    releases: (buffer) => buffer.release(),
    resizes: (buffer) => (buffer.capacity = 4096),
  };

  /** Gives `finish` a buffer of ones, and a maker of getters that change it and then spoil its old memory. */
  function handlerFor(change, finish) {
    return `({ lent: { allocator } }, { filled }) => {
      const buffer = filled(1, allocator);
      const spoil = () => {
        const old = buffer.bytes();
        (${change})(buffer);
        old.fill(2);
      };
      globalThis.buffer = buffer;
      return (${finish})(buffer, (members) => (${withGetter})(spoil, members));
    }`;
  }

  async function outcome(change, finish) {
    const [lent, pool] = [own(cached().allocate(1)), startPool()];
    const value = await runAs(pool, handlerFor(change, finish), { lent }).catch((error) => error);
    await runAs(pool, () => globalThis.buffer.free());
    return value;
  }

  for (const [name, change] of Object.entries(CHANGES)) {
    it(`result that ${name} a buffer cannot spoil a view of it`, async () => {
      const result = await outcome(change, (buffer, spoiler) => spoiler({ deep: [[buffer.bytes()]] }));
      expect([...result.deep[0][0]]).to.deep.equal(new Array(16).fill(1));
    });

    it(`error that ${name} a buffer cannot spoil a view of it`, async () => {
      const error = await outcome(change, (buffer, spoiler) => {
        throw Object.assign(new Error(), { a: spoiler(), b: [buffer.bytes()] });
      });
      expect([...error.b[0]]).to.deep.equal(new Array(16).fill(1));
    });
  }

  it('result that releases a returned buffer fails the task', async () => {
    const error = await outcome(CHANGES.releases, (buffer, spoiler) => [buffer, spoiler()]);
    expect(error.code).to.equal('ERR_RELEASED');
  });

  it('result that resizes a returned buffer sends its new memory', async () => {
    const [buffer] = await outcome(CHANGES.resizes, (buffer, spoiler) => [buffer, spoiler()]);
    expect([own(buffer).capacity, buffer.get(15)]).to.deep.equal([4096, 1]);
  });

  it('result runs once, while the payload is still lent', async () => {
    const handler = ({ lent }) => ({
      get byte() {
        return lent.get();
      },
      instance: new (class {})(),
    });
    expect((await runAs(startPool(), handler, { lent: own(bufferOf(cached(), [7, 8])) })).byte).to.equal(7);
  });

  it('error that throws costs only its own field', async () => {
    const error = await rejection(
      runAs(startPool(), () => {
        const get = () => {
          throw () => {};
        };
        const error = Object.assign(new TypeError('kept'), { code: 'E_MINE' });
        throw Object.defineProperties(error, { name: { get }, bad: { get, enumerable: true } });
      }),
    );
    expect(error)
      .to.be.instanceOf(TypeError)
      .and.include({ message: 'kept', code: 'E_MINE', bad: undefined });
  });
});
