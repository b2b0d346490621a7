import { expect } from '../support/expect.js';
import { inProcess } from '../support/threads.js';

/** Makes one kind of call at every depth near the end of the stack, so that it overflows at each of its own calls. */
const overflowIn = async ({ CachedAllocator, SimpleAllocator, IoBuffer, data }) => {
  const options = { maxBytes: 2 ** 22, leakDetection: data.leakDetection };
  const pool =
    data.kind === 'simple'
      ? new SimpleAllocator({ leakDetection: data.leakDetection })
      : new CachedAllocator(options);
  const COUNT = 400;
  const stamped = (index) => pool.allocate(64).sweep(index % 251);
  const fill = (make) => Array.from({ length: COUNT }, (_, index) => make(index));
  const inputs =
    { receive: () => fill((index) => stamped(index).transfer()), allocate: () => [] }[data.call]?.() ??
    fill(stamped);
  const call = {
    allocate: (index) => pool.allocate(64 << (index % 8)),
    share: (index) => inputs[index].share(),
    transfer: (index) => inputs[index].transfer(),
    receive: (index) => IoBuffer.receive(inputs[index]),
    release: (index) => inputs[index].release(),
  }[data.call];
  // With its functions not yet compiled, a call overflows only where it starts.
  const warm = fill(stamped).map((buffer) =>
    IoBuffer.receive(IoBuffer.receive(buffer.transfer()).transfer()),
  );
  for (const buffer of warm) [IoBuffer.revoke(buffer.share()), buffer.release()];
  const results = new Array(COUNT).fill(undefined);
  let failures = 0;
  for (let index = 0; index < COUNT; index++) {
    let height = 0;
    const dive = () => {
      try {
        dive();
      } catch {}
      if (height++ !== index >> 2) return;
      try {
        results[index] = call(index, ...new Array((index & 3) * 3));
      } catch {
        failures++;
      }
    };
    dive();
    if (index % 2 === 0) await undefined;
  }
  const open = (it) => {
    try {
      return it instanceof IoBuffer ? it : IoBuffer.receive(it);
    } catch {
      return undefined;
    }
  };
  const held = [...inputs.entries(), ...results.entries()]
    .map(([index, it]) => [index, open(it)])
    .filter(([, it]) => it && !it.isReleased);
  const others = fill(() => pool.allocate(64).sweep(255));
  const isWrong = ([index, buffer]) =>
    buffer.getUnsigned(63) !== (data.call === 'allocate' ? 0 : index % 251);
  const corrupt = held.filter(isWrong).length;
  for (const buffer of [...held.map(([, it]) => it), ...others]) buffer.release();
  const { liveBuffers } = pool.stats();
  if (liveBuffers === 0) (await pool.allocateAsync(2 ** 22)).release();
  return { failures, corrupt, liveBuffers };
};

describe('a stack overflow', () => {
  for (const call of ['allocate', 'share', 'transfer', 'receive', 'release']) {
    it(`inside ${call} corrupts nothing, and ${call === 'release' ? 'leaks at most its own buffer' : 'leaks nothing'}`, async () => {
      const pools = [
        ['cached', 'off'],
        ['cached', 'all'],
        ['simple', 'off'],
      ];
      const runs = pools.map(([kind, leakDetection]) => inProcess(overflowIn, { call, kind, leakDetection }));
      for (const { failures, corrupt, liveBuffers } of await Promise.all(runs)) {
        expect([failures > 0, corrupt]).to.deep.equal([true, 0]);
        expect(liveBuffers).to.be.at.most(call === 'release' ? failures : 0);
      }
    });
  }

  it('inside allocateAsync leaves later calls working', async () => {
    const result = await inProcess(async ({ CachedAllocator }) => {
      const pool = new CachedAllocator({ maxBytes: 2 ** 20 });
      const everything = pool.allocate(2 ** 20);
      const calls = [pool.allocateAsync(64)];
      const dive = () => {
        try {
          dive();
        } catch {}
        if (calls.length < 3000) calls.push(pool.allocateAsync(64));
      };
      process.on('unhandledRejection', () => {});
      dive();
      everything.release();
      const outcomes = await Promise.allSettled(calls.map(async (call) => (await call).release()));
      (await pool.allocateAsync(2 ** 20)).release();
      return { statuses: [...new Set(outcomes.map((it) => it.status))].sort() };
    });
    expect(result.statuses).to.deep.equal(['fulfilled', 'rejected']);
  });
});
