import { finished } from 'node:stream/promises';
import { setImmediate as turn } from 'node:timers/promises';
import { Allocator, CachedAllocator, frames, lines, readAll, SimpleAllocator } from 'slabpool';
import { open as openCache } from '../cache/support.js';
import { open as openChannel } from '../channel/support.js';
import {
  BudgetAllocator,
  cached,
  checked,
  EVERY_KIND,
  KIB,
  MIB,
  own,
  simple,
} from '../support/allocators.js';
import { expect, rejection, throwsCode } from '../support/expect.js';
import { spawn } from '../support/threads.js';

const EXHAUSTED = 'ERR_POOL_EXHAUSTED';

class Quota extends Allocator {
  buffers = new Map();

  constructor(pool, left) {
    super({ upstream: pool });
    Object.assign(this, { pool, left });
    checked(this);
  }

  obtain(size) {
    const buffer = size <= this.left ? this.pool.tryAllocate(size) : undefined;
    const bytes = buffer?.bytes();
    if (buffer !== undefined) this.left -= this.buffers.set(bytes, buffer) && size;
    return bytes;
  }

  recycle(bytes) {
    this.left += bytes.length;
    this.buffers.get(bytes).release();
  }
}

/** A subclass whose `methods` note each size, and call `before` first. */
function watching(Base, methods, options, before = () => {}) {
  class Watching extends Base {
    seen = [];
  }
  for (const method of methods) {
    Watching.prototype[method] = function (...args) {
      this.seen.push(method);
      before(this, ...args);
      return Base.prototype[method].apply(this, args);
    };
  }
  return checked(new Watching(options));
}

describe('tryAllocate', () => {
  for (const [kind, make] of EVERY_KIND.filter(([kind]) => kind !== 'simple')) {
    it(`gives zeros, or nothing from a full ${kind} allocator, and counts no refusal`, () => {
      const allocator = make({ maxBytes: MIB });
      allocator.allocateUnsafe(MIB).sweep(1).release();
      expect(own(allocator.tryAllocate(MIB)).indexOf(1)).to.equal(-1);
      expect([
        allocator.tryAllocate(MIB),
        allocator.tryAllocate(2 * MIB),
        allocator.stats().refusals,
      ]).to.deep.equal([undefined, undefined, 0]);
      throwsCode('ERR_OUT_OF_RANGE', () => allocator.tryAllocate(-1));
      allocator.dispose();
      throwsCode('ERR_DISPOSED', () => allocator.tryAllocate(1));
    });
  }
});

describe('a custom allocator with an upstream', () => {
  for (const depth of [1, 2]) {
    it(`waits with nothing live until another thread makes room, ${depth} allocators further up`, async () => {
      const pool = cached({ maxBytes: MIB });
      const quota = new Quota(depth === 1 ? pool : new Quota(pool, MIB), MIB);
      const worker = spawn(async ({ Allocator, data, post, next }) => {
        const all = Allocator.attach(data).allocate(2 ** 20);
        post('holding');
        all.release(await next());
      }, pool.share());
      await worker.next();
      const waiting = quota.allocateAsync(KIB);
      await turn();
      worker.postMessage('release');
      expect(quota.owns(own(await waiting))).to.equal(true);
      expect([quota.stats().waits, quota.stats().refusals, pool.stats().refusals]).to.deep.equal([1, 0, 0]);
    });
  }

  it("waits for its own quota too, beside the pool's own waiters", async () => {
    const pool = cached({ maxBytes: 2 * KIB });
    const quota = new Quota(pool, KIB);
    const [first, other] = [quota.allocate(KIB), pool.allocate(KIB)];
    const waits = [quota.allocateAsync(KIB), pool.allocateAsync(KIB)];
    await turn();
    other.release();
    own(await waits[1]);
    first.release();
    expect(own(await waits[0]).capacity).to.equal(KIB);
  });

  it('rejects what could never fit there, and a wait when that is disposed', async () => {
    const pool = cached({ name: 'shared', maxBytes: KIB });
    const quota = new Quota(pool, MIB);
    own(quota.allocate(KIB));
    const waiting = quota.allocateAsync(64);
    expect((await rejection(quota.allocateAsync(2 * KIB), EXHAUSTED)).message).to.match(
      /draws on "shared".*No release can make room/,
    );
    pool.dispose();
    await rejection(waiting, 'ERR_DISPOSED');
  });

  it("shares nothing that a worker's exit would give back to the pool", async () => {
    const share = ({ Allocator, data, post }) => {
      const pool = Allocator.attach(data);
      const stacked = new (class extends Allocator {
        obtain = (size) => pool.allocate(size).bytes();
      })({ upstream: pool });
      try {
        post(stacked.allocate(8).share());
      } catch ({ code }) {
        post(code);
      }
    };
    const worker = spawn(share, cached().share());
    expect(await worker.next()).to.equal('ERR_NOT_SHAREABLE');
    await worker.exited;
  });

  it('does not advise another thread to go round it', async () => {
    const ask = ({ Allocator, data, post }) =>
      Allocator.attach(data)
        .allocateAsync(1)
        .catch(({ code, message }) => post({ code, message }));
    const { code, message } = await spawn(ask, new Quota(cached(), KIB).share()).next();
    expect([code, message.includes('buffer.allocator'), message.includes('maxBytes')]).to.deep.equal([
      'ERR_WRONG_THREAD',
      false,
      true,
    ]);
  });
});

describe('a subclass', () => {
  const CALLS = {
    allocateAsync: (allocator) => allocator.allocateAsync(8),
    tryAllocate: (allocator) => allocator.tryAllocate(8),
    from: (allocator) => allocator.from(new Uint8Array(8)),
    allocateArray: (allocator) => allocator.allocateArray(Int32Array, 2),
  };

  for (const Base of [CachedAllocator, SimpleAllocator, BudgetAllocator]) {
    for (const methods of [['allocate'], ['allocate', 'allocateUnsafe']]) {
      it(`of ${Base.name} sees each allocation once, in ${methods.join(' or ')}`, async () => {
        const allocator = watching(Base, methods, { leakDetection: 'all' });
        for (const call of Object.values(CALLS)) {
          const buffer = await call(allocator);
          expect([
            buffer.equals(Buffer.alloc(8)),
            allocator.leaks()[0].stack.includes('stacking.test'),
          ]).to.deep.equal([true, true]);
          buffer.release();
        }
        own(await readAll(['body'], { allocator }));
        for await (const line of frames(['a\n'], lines(), { allocator, waitForRoom: true })) line.release();
        expect([allocator.seen.length, allocator.stats().allocations]).to.deep.equal([6, 6]);
      });
    }
  }

  for (const [name, call] of Object.entries(CALLS)) {
    it(`that overrides ${name} sees that call alone`, async () => {
      const allocator = watching(CachedAllocator, ['allocate', 'allocateUnsafe', name]);
      own(await call(allocator));
      expect(allocator.seen).to.deep.equal([name]);
    });
  }

  it("sees what a channel's stream and a cache allocate", async () => {
    const allocator = watching(CachedAllocator, ['allocateUnsafe']);
    await finished(openChannel({ allocator }).asWritable().end('bytes'));
    openCache({ allocator }).set('key', 'value');
    expect(allocator.seen).to.have.length(2);
  });

  for (const Base of [CachedAllocator, SimpleAllocator]) {
    it(`of ${Base.name} can say that there is no room, and a wait ends at the next release`, async () => {
      const allocator = watching(Base, ['allocate'], {}, (self) => {
        if (self.stats().liveBuffers > 0) throw Object.assign(new Error('over quota'), { code: EXHAUSTED });
      });
      const first = allocator.allocate(8);
      const waiting = allocator.allocateAsync(8);
      expect(allocator.tryAllocate(8)).to.equal(undefined);
      await turn();
      first.release();
      own(await waiting);
      expect(allocator.stats()).to.include({ waits: 1, refusals: 0 });
    });
  }

  it('counts no refusal for the attempts of a wait, and passes its other errors on', async () => {
    const allocator = watching(CachedAllocator, ['allocate'], { maxBytes: KIB }, (_self, size) =>
      expect(size).not.to.equal(13),
    );
    const all = allocator.allocate(KIB);
    expect((await rejection(allocator.allocateAsync(13))).name).to.equal('AssertionError');
    const waiting = allocator.allocateAsync(8);
    await turn();
    all.release();
    own(await waiting);
    expect([allocator.seen.length > 3, allocator.stats().refusals]).to.deep.equal([true, 0]);
  });

  it('that bans allocateUnsafe is still given zeroed buffers', async () => {
    const allocator = watching(CachedAllocator, ['allocateUnsafe'], {}, () => expect.fail('unzeroed'));
    expect(own(await allocator.allocateAsync(8)).capacity).to.equal(8);
  });

  it('is refused, and does not wait, where no release of its own could help', async () => {
    const [padding, delegating, other] = [1, 2, 3].map(() => cached({ maxBytes: KIB }));
    padding.allocate = (size) => CachedAllocator.prototype.allocate.call(padding, size + 16);
    await rejection(padding.allocateAsync(KIB), EXHAUSTED);
    delegating.allocate = (size) => other.allocate(size);
    own(other.allocate(KIB));
    await rejection(delegating.allocateAsync(8), EXHAUSTED);
  });

  it('may use the newer calls inside an override', () => {
    const allocator = cached();
    allocator.allocate = (size) => allocator.from(Buffer.alloc(size));
    expect(own(allocator.allocate(8)).capacity).to.equal(8);
  });

  it('may give more than was asked for, but must give a cache a buffer of its pool', async () => {
    const allocator = cached();
    allocator.allocateUnsafe = (size) =>
      CachedAllocator.prototype.allocateUnsafe.call(allocator, size + 20_000).sweep(0x21);
    const texts = [];
    for await (const line of frames(['line\n'.repeat(4000)], lines(), { allocator }))
      texts.push([line.getText(), line.release()][0]);
    const cache = openCache({ allocator });
    cache.set('key', 'value');
    expect([...new Set(texts), own(cache.get('key')).getText(), cache.stats().bytes]).to.deep.equal([
      'line',
      'value',
      20 * KIB,
    ]);
    allocator.allocateUnsafe = (size) => simple().allocate(size);
    throwsCode('ERR_BAD_ALLOCATOR', () => cache.set('key', 'other'));
  });

  it('that has members of its own with the newer names runs as before', async () => {
    const allocator = Object.assign(cached(), {
      from: 'Oslo',
      tryAllocate: 3,
      allocateArray: null,
      upstream: {},
      memory: 1,
    });
    openCache({ allocator }).set('key', 'value');
    expect([
      own(await readAll(['body'], { allocator })).getText(),
      own(await allocator.allocateAsync(2)).capacity,
    ]).to.deep.equal(['body', 2]);
  });
});
