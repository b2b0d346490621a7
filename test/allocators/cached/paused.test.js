import { cached, MIB, own } from '../../support/allocators.js';
import { expect, throwsCode } from '../../support/expect.js';
import { spawn } from '../../support/threads.js';

const WHOLE = 32 * MIB;
const [RESUMED, FINISHED] = [0, 1];

/** Dissolves the pool's only slab, and stops after `steps` atomic writes until it is resumed. */
function dissolveSlowly({ Allocator, data: { pool, gates, steps }, post }) {
  const allocator = Allocator.attach(pool);
  allocator.allocateUnsafe(2 ** 25).release();
  let left = steps;
  for (const name of ['compareExchange', 'store', 'add']) {
    const real = Atomics[name];
    Atomics[name] = (...args) => {
      const result = real(...args);
      if (--left === 0) {
        post('paused');
        Atomics.wait(gates, 0, 0);
      }
      return result;
    };
  }
  allocator.trim();
  gates[1] = 1;
  Atomics.notify(gates, 1);
}

async function pausedAfter(steps) {
  const allocator = cached({ maxBytes: WHOLE, purgeAfterMs: Number.POSITIVE_INFINITY });
  const gates = new Int32Array(new SharedArrayBuffer(8));
  const worker = spawn(dissolveSlowly, { pool: allocator.share(), gates, steps });
  await worker.next();
  const { wait } = Atomics;
  const finish = () => {
    Atomics.store(gates, RESUMED, 1);
    Atomics.notify(gates, RESUMED);
    wait(gates, FINISHED, 0);
  };
  return { allocator, worker, finish };
}

/** How many milliseconds `work` asks to sleep. `onNap` is given the sum so far, in place of each sleep. */
function sleepIn(work, onNap = () => {}) {
  const { wait } = Atomics;
  let sleptMs = 0;
  Atomics.wait = (_words, _index, _seen, ms) => {
    sleptMs += ms;
    onNap(sleptMs);
    return 'timed-out';
  };
  try {
    work();
  } finally {
    Atomics.wait = wait;
  }
  return sleptMs;
}

describe('a pool whose only room a paused thread is dissolving', () => {
  for (const steps of [2, 3, 4]) {
    it(`serves an allocation if the thread goes on 20 ms after step ${steps}`, async () => {
      const { allocator, finish } = await pausedAfter(steps);
      const sleptMs = sleepIn(
        () => own(allocator.allocateUnsafe(WHOLE)),
        (soFar) => soFar >= 20 && finish(),
      );
      expect([sleptMs, allocator.stats().liveBytes]).to.deep.equal([20, WHOLE]);
    });
  }

  it('waits only once for a thread that never goes on, and has room when that has exited', async () => {
    const { allocator, worker } = await pausedAfter(3);
    const refuse = () => throwsCode('ERR_POOL_EXHAUSTED', () => allocator.allocateUnsafe(WHOLE));
    expect([sleepIn(refuse), sleepIn(refuse)]).to.deep.equal([50, 0]);
    await worker.terminate();
    expect(own(allocator.allocateUnsafe(WHOLE)).capacity).to.equal(WHOLE);
  });

  it('does not block allocateAsync', async () => {
    const { allocator, finish } = await pausedAfter(3);
    let waiting;
    expect(sleepIn(() => (waiting = allocator.allocateAsync(WHOLE)))).to.equal(0);
    await new Promise(setImmediate);
    finish();
    expect(own(await waiting).capacity).to.equal(WHOLE);
    expect(allocator.stats()).to.include({ waits: 1, refusals: 0 });
  });
});
