import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { buffer as collect } from 'node:stream/consumers';
import { pack, unpack } from 'msgpackr';
import { CachedAllocator, IoBuffer, readAll, SharedCache } from 'slabpool';
import { assertNoLeaks } from 'slabpool/testing';
import { logUniform, seeded } from '../../../build/scripts/random.js';
import { brought, cached, cleanups, KIB, MIB, own } from '../../support/allocators.js';
import { expect, until, warningsOf } from '../../support/expect.js';
import { skip } from '../../support/skip.js';
import { spawn } from '../../support/threads.js';

const ALL = { leakDetection: 'all', purgeAfterMs: Number.POSITIVE_INFINITY };
const POISON = Buffer.alloc(MIB, 0xde);
const isPoisoned = (view) => POISON.subarray(0, view.length).equals(view);

function staleView(allocator, size = 100) {
  const buffer = (function allocating() {
    return allocator.allocate(size);
  })();
  const view = buffer.bytes();
  (function releasing() {
    buffer.release();
  })();
  return view;
}

function shadowOf(allocator) {
  const buffer = allocator.allocate(1);
  const { shadow } = buffer._lease.recycler.store.quarantine;
  buffer.release();
  return shadow;
}

function churn(allocator, size, count) {
  for (let left = count; left > 0; left--) allocator.allocateUnsafe(size).sweep(1).release();
}

async function staleWarningsOf(act) {
  return (await warningsOf(act))
    .filter(({ code }) => code === 'SLABPOOL_STALE_WRITE')
    .map(({ message }) => message);
}

describe("released memory, at the level 'all'", () => {
  for (const [sizes, maxBytes, count] of [
    [[1, 64], MIB, 2500],
    [[64, MIB], 64 * MIB, 1500],
    [[MIB, MIB], 16 * MIB, 100],
    [[256 * KIB, MIB], 16 * MIB, 300],
    [[64 * KIB, 64 * KIB], 9 * MIB, 300],
  ]) {
    it(`is not reused for 1,000 allocations or 8 MiB, with sizes of ${sizes.join(' to ')}, and then is`, () => {
      const [allocator, random] = [cached({ ...ALL, maxBytes }), seeded(36)];
      const [live, clock] = [[], { count: 0, bytes: 0 }];
      let recent = [];
      for (; clock.count < count; clock.count++) {
        const buffer = allocator.allocateUnsafe(logUniform(random, ...sizes));
        const start = buffer.bytes().byteOffset;
        recent = recent.filter((it) => clock.count - it.count < 999 && clock.bytes - it.bytes < 8 * MIB);
        if (recent.some((it) => it.start < start + buffer.capacity && start < it.end))
          expect.fail(`reused at ${clock.count}`);
        clock.bytes += buffer.capacity;
        if (live.push(buffer) < 3) continue;
        const [old] = live.splice(Math.floor(random() * live.length), 1);
        recent.push({
          ...clock,
          count: clock.count + 1,
          start: old.bytes().byteOffset,
          end: old.bytes().byteOffset + old.capacity,
        });
        old.release();
      }
      for (const buffer of live) buffer.release();
      expect(allocator.stats().peakSlabBytes).to.be.below(Math.min(1100 * sizes[1] + 8 * KIB, 24 * MIB));
    });
  }

  it('is left alone by other threads, and by other sizes after a trim that purges nothing', async () => {
    const allocator = brought(ALL);
    const view = staleView(allocator);
    const allocate = ({ Allocator, data }) => {
      for (let left = 500; left > 0; left--) Allocator.attach(data).allocate(100).release();
    };
    await spawn(allocate, allocator.share()).exited;
    allocator.trim();
    const others = [100, 5000, MIB].map((size) => own(allocator.allocate(size)));
    expect([isPoisoned(view), others.length]).to.deep.equal([true, 3]);
  });

  it('is left alone while the clocks wrap', () => {
    const allocator = cached(ALL);
    shadowOf(allocator).sections.clocks.fill(2 ** 31 - 100, 0, 2);
    const view = staleView(allocator, 20 * KIB);
    const others = Array.from({ length: 150 }, () => own(allocator.allocate(20 * KIB)));
    expect([isPoisoned(view), others.length]).to.deep.equal([true, 150]);
  });

  it('leaves most of a pool whole, if that is too small to hold it back for long', () => {
    const allocator = cached({ ...ALL, maxBytes: MIB });
    for (let kept = 0; kept < 3; kept++) churn(allocator, 16 * KIB, 21) ?? own(allocator.allocate(16 * KIB));
    expect(own(allocator.allocate(640 * KIB)).capacity).to.equal(640 * KIB);
  });

  it('is used, oldest first, before any allocation is refused', () => {
    const allocator = cached({ ...ALL, maxBytes: 64 * KIB });
    const addresses = Array.from({ length: 200 }, () => staleView(allocator, KIB).byteOffset);
    expect(new Set(addresses.slice(-10)).size).to.equal(10);
    for (const size of [KIB, 64 * KIB, 64]) {
      const buffers = Array.from({ length: (64 * KIB) / size }, () => allocator.allocate(size));
      expect(buffers.every((it) => it.bytes().every((byte) => byte === 0))).to.equal(true);
      for (const buffer of buffers) buffer.release();
    }
  });
});

describe('a write to released memory', () => {
  for (const [when, find] of Object.entries({
    'its reuse': (allocator) => churn(allocator, 100, 2100),
    'its reuse by another size': (allocator) => allocator.allocate(MIB).release(),
    'a trim': (allocator) => allocator.trim(),
    assertNoLeaks,
  })) {
    it(`is reported once for its site, with both stacks, at ${when}`, async () => {
      const allocator = brought({ ...ALL, maxBytes: MIB });
      const messages = await staleWarningsOf(() => {
        for (const at of [0, 50, 99]) staleView(allocator)[at] = 0;
        find(allocator);
      });
      expect(messages).to.have.length(1);
      expect(messages[0]).to.match(/\nAllocated\n +at allocating .*\nReleased\n +at releasing /s);
      expect(await staleWarningsOf(() => allocator.trim())).to.deep.equal([]);
    });
  }

  it('is reported at a purge, and at the reuse of what was purged', async function () {
    if (!CachedAllocator.canPurge) skip(this.test, 'nothing is purged here');
    const allocator = cached({ ...ALL, purgeAfterMs: 0 });
    const purged = (bytes) => until(() => allocator.stats().purgedBytes >= bytes);
    expect(
      await staleWarningsOf(() => staleView(allocator, MIB).fill(0, 64, 128) && purged(MIB)),
    ).to.have.length(1);
    const view = staleView(allocator, MIB);
    expect(await staleWarningsOf(() => purged(2 * MIB).then(() => allocator.trim()))).to.deep.equal([]);
    view[5] = 0xde;
    const messages = await staleWarningsOf(() =>
      expect(own(allocator.allocate(64 * MIB)).bytes()[view.byteOffset + 5]).to.equal(0),
    );
    expect(messages).to.have.length(1);
  });

  it('is reported by another thread, if a worker that found it never gets a turn', async () => {
    const allocator = cached({ ...ALL, maxBytes: 4096 });
    const messages = await staleWarningsOf(async () => {
      const worker = spawn(({ Allocator, data, post, block }) => {
        const buffer = Allocator.attach(data).allocate(4096);
        const view = buffer.bytes();
        (function onWorker() {
          buffer.release();
        })();
        view[0] = 1;
        post(Allocator.attach(data).allocate(4096).release());
        block();
      }, allocator.share());
      await worker.next();
      allocator.allocate(1).release();
    });
    expect(messages.join()).to.match(/Released\n +at onWorker/);
  });

  it('is reported by another thread, if a worker that checked for it never gets a turn', async () => {
    const allocator = cached(ALL);
    staleView(allocator)[0] = 1;
    const messages = await staleWarningsOf(async () => {
      await spawn(({ Allocator, data, post, block }) => {
        post(Allocator.attach(data).trim());
        block();
      }, allocator.share()).next();
      allocator.allocate(1).release();
    });
    expect(messages).to.have.length(1);
  });

  it('is reported though the thread that claimed the memory was killed before it looked', async () => {
    const allocator = cached({ ...ALL, maxBytes: 64 * KIB });
    staleView(allocator, 32 * KIB)[0] = 1;
    const messages = await staleWarningsOf(async () => {
      const worker = spawn(({ Allocator, data, post, block }) => {
        const allocator = Allocator.attach(data);
        allocator.allocate(64)._lease.recycler.store.quarantine.shadow.noteClaimed = () => block(post());
        allocator.allocate(32 * 1024);
      }, allocator.share());
      await worker.next();
      await worker.terminate();
      assertNoLeaks(allocator);
    });
    expect(messages).to.have.length(1);
  });

  it('says so when no call of the user made the release', async () => {
    const cache = new SharedCache({ maxBytes: KIB, allocator: cached(ALL) });
    const buffer = cache.allocator.from('value');
    const view = buffer.bytes();
    cache.set('key', buffer, { transfer: true });
    cache.delete('key');
    view[0] = 1;
    expect((await staleWarningsOf(() => cache.allocator.trim())).join()).to.match(
      /Released\n +\(by slabpool/,
    );
  });

  it('is not reported of memory that is claimed and written in the middle of a check', async () => {
    const allocator = cached({ ...ALL, maxBytes: 4096 });
    const shadow = shadowOf(allocator);
    const { isIntact } = shadow;
    let looks = 0;
    // The first look only raises a doubt, and the second is the one that must be sure.
    shadow.isIntact = (...args) => {
      if (++looks === 1) return false;
      if (looks === 2) own(allocator.allocate(4096)).sweep(1);
      return isIntact.apply(shadow, args);
    };
    expect(await staleWarningsOf(() => allocator.trim())).to.deep.equal([]);
    expect(looks).to.be.above(1);
  });

  it('is not reported of memory that the system refused to purge', async () => {
    const allocator = cached(ALL);
    shadowOf(allocator).whilePurging(0, 4096, () => false);
    expect(await staleWarningsOf(() => assertNoLeaks(allocator))).to.deep.equal([]);
  });

  it("is not reported of brought memory that is its owner's again", async () => {
    const allocator = brought({ ...ALL, maxBytes: MIB });
    const view = staleView(allocator);
    allocator.dispose();
    view.fill(1);
    expect(await staleWarningsOf(() => assertNoLeaks(allocator))).to.deep.equal([]);
  });

  it('is never reported of threads that make none, whatever is purged, checked or killed meanwhile', async () => {
    const allocator = cached({ leakDetection: 'all', maxBytes: MIB, purgeAfterMs: 0 });
    const work = ({ Allocator, data: { pool, rounds } }) => {
      const allocator = Allocator.attach(pool);
      for (let round = 0; ; round++, Atomics.add(rounds, 0, 1))
        allocator
          .tryAllocate(64 << (round % 12))
          ?.sweep(1)
          .release();
    };
    const rounds = new Int32Array(new SharedArrayBuffer(4));
    const messages = await staleWarningsOf(async () => {
      for (let kills = 0; kills < 8; kills += 2) {
        const workers = [0, 1].map(() => spawn(work, { pool: allocator.share(), rounds }));
        while (Atomics.load(rounds, 0) < 600 * (kills + 2))
          await new Promise(setImmediate).then(() => allocator.trim());
        await Promise.all(workers.map((worker) => worker.terminate()));
      }
      assertNoLeaks(allocator);
    });
    expect(messages).to.deep.equal([]);
  });
});

describe("a server that decodes with msgpackr and keeps a field, at the level 'all'", () => {
  it("shows the poison in every wrong read, never another's bytes, and names the line of a write", async () => {
    const allocator = cached(ALL);
    IoBuffer.setAllocator(allocator);
    let kept = Buffer.alloc(0);
    const server = createServer(async function decoding(incoming, response) {
      const body = await readAll(incoming, { allocator });
      response.end(Buffer.from(kept));
      if (incoming.url === '/wipe') kept.fill(0);
      kept = unpack(body.bytes()).secret;
      body.release();
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    cleanups.push(() => server.close());
    const post = async (path, user) => {
      const sent = request({ host: '127.0.0.1', port: server.address().port, path, method: 'POST' });
      const [response] = await once(sent.end(pack({ secret: Buffer.alloc(16, user) })), 'response');
      return (await collect(response)).toString('hex');
    };
    await post('/', 1);
    const replies = await Promise.all(Array.from({ length: 100 }, (_, user) => post('/', user)));
    expect([...new Set(replies)]).to.deep.equal(['de'.repeat(16)]);
    const messages = await staleWarningsOf(() => post('/wipe', 1).then(() => assertNoLeaks(allocator)));
    expect(messages.join()).to.match(/Allocated\n.*decoding.*\nReleased\n.*decoding/s);
  });
});
