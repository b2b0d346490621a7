import { Piscina } from 'piscina';
import { ByteStream, Channel, CompositeBuffer, IoBuffer } from 'slabpool';
import { diffSnapshots } from 'slabpool/diagnostics';
import { run } from 'slabpool/piscina';
import { assertNoLeaks } from 'slabpool/testing';
import { runAs, startPool } from '../piscina/pool.js';
import { cached, cleanups, EVERY_KIND, own } from '../support/allocators.js';
import { expect, throwsCode, until } from '../support/expect.js';
import { inProcess, spawn } from '../support/threads.js';

const ALL = { leakDetection: 'all' };
const nameOf = (stack) => /at (?:async )?(?:\w+\.)?(\w+)/.exec(stack)[1];
const referencesOf = (allocator) => allocator.leaks().flatMap(({ references = [] }) => references);
const blamed = (allocator) =>
  referencesOf(allocator).map(({ kind, count, stack }) => `${count} ${kind} ${nameOf(stack)}`);

function withFormatter(hook, call) {
  const { prepareStackTrace } = Error;
  Error.prepareStackTrace = () => `\n${hook()}`;
  try {
    return call();
  } finally {
    Error.prepareStackTrace = prepareStackTrace;
  }
}

function through(holder, take) {
  try {
    return take(holder);
  } finally {
    holder.free();
  }
}

/** Each takes a reference in a function of its own name, and returns what frees it. */
const WAYS = {
  derived: {
    slice: (buffer) => buffer.slice(),
    getSlice: (buffer) => buffer.getSlice(4),
    duplicate: (buffer) => buffer.duplicate(),
    readOnly: (buffer) => buffer.asReadOnlyBuffer(),
    lend(buffer) {
      const loan = {};
      buffer.lend((_bytes, done) => Object.assign(loan, { free: done }));
      return loan;
    },
    removeFirst: (buffer) => new CompositeBuffer([buffer]).removeFirst(),
    removeLast: (buffer) => new CompositeBuffer([buffer]).removeLast(),
  },
  component: {
    addLast: (buffer) => new CompositeBuffer([buffer]),
    addFirst: (buffer) => new CompositeBuffer().addFirst(buffer),
    removeTo: (buffer) => new CompositeBuffer([buffer]).removeTo(buffer.remaining),
    append: (buffer) => new ByteStream().append(buffer),
  },
  received: { receive: (buffer) => IoBuffer.receive(buffer.share()) },
};

for (const [name, make] of EVERY_KIND) {
  describe(`references that remain, in the ${name} allocator`, () => {
    for (const [kind, ways] of Object.entries(WAYS)) {
      for (const [way, take] of Object.entries(ways)) {
        it(`blames ${way} until it is released`, () => {
          const allocator = make(ALL);
          const buffer = own(allocator.allocate(4096));
          buffer.slice().release();
          const kept = take(buffer);
          expect(blamed(allocator)).to.deep.equal([`1 ${kind} ${way}`]);
          kept.free();
          expect(allocator.leaks()[0]).not.to.have.property('references');
        });
      }
    }

    it("keeps each of an object's acquires, also as it grows, and none for the chunk's next owner", () => {
      const allocator = make(ALL);
      const buffer = allocator.allocate(64);
      const first = () => buffer.acquire();
      const second = () => buffer.acquire();
      for (const take of [first, second, first]) take();
      buffer.release();
      buffer.expand(4096);
      expect(blamed(allocator)).to.have.members(['1 acquired first', '1 acquired second']);
      buffer.free();
      own(allocator.allocate(4096));
      expect(blamed(allocator)).to.deep.equal([]);
    });

    it('forgets a reference that is transferred', () => {
      const allocator = make(ALL);
      const handle = IoBuffer.receive(allocator.allocate(64).transfer()).transfer();
      expect(blamed(allocator)).to.deep.equal([]);
      IoBuffer.revoke(handle);
    });
  });
}

describe('references that remain', () => {
  it('show in assertNoLeaks and in a diff, under the allocation', () => {
    const allocator = cached(ALL);
    const innocent = () => allocator.allocate(64);
    const guilty = (buffer) => own(buffer.slice());
    const snapshots = [1, 2, 3].map(() => {
      through(innocent(), guilty);
      return JSON.parse(JSON.stringify(allocator.snapshot()));
    });
    const [site] = diffSnapshots(snapshots[0], snapshots[2]).sites;
    expect([site.count, nameOf(site.stack)]).to.deep.equal([2, 'innocent']);
    expect(site.references.map(({ count, stack }) => [count, nameOf(stack)])).to.deep.equal([[2, 'guilty']]);
    expect(throwsCode('ERR_LEAKED', () => assertNoLeaks(allocator)).message).to.match(
      /Still held: 3 references sliced.*\n +at guilty[\s\S]*Allocated\n +at innocent/,
    );
    snapshots[0].leaks[0].references = [null];
    throwsCode('ERR_BAD_DATA', () => diffSnapshots(snapshots[0], snapshots[2]));
  });

  it('are read from a blocked worker, and go with its death while the chunk lives on', async () => {
    const allocator = cached(ALL);
    const channel = new Channel({ allocator });
    channel.trySend(own(allocator.allocate(64)));
    const worker = spawn(({ Channel, data, post, block }) => {
      const guilty = () => Channel.attach(data).tryReceive();
      globalThis.kept = guilty();
      post('holding');
      block();
    }, channel.share());
    await worker.next();
    expect(blamed(allocator)).to.deep.equal(['1 received guilty']);
    expect(referencesOf(allocator)[0].threadId).to.equal(worker.threadId);
    await worker.terminate();
    expect([allocator.leaks().length, blamed(allocator)]).to.deep.equal([1, []]);
  });

  it("name a handler's line, and the line that awaits a result", async () => {
    const filename = new URL('./keeping-worker.cjs', import.meta.url).href;
    const pool = new Piscina({ filename, minThreads: 1, maxThreads: 1 });
    cleanups.push(() => pool.destroy());
    for (const [name, expected] of [
      ['slices', '1 derived slices'],
      ['acquires', '1 acquired acquires'],
      ['echoes', '1 received caller'],
    ]) {
      const allocator = cached(ALL);
      const caller = async () => [await run(pool, own(allocator.allocate(64)), { name })];
      const [result] = await caller();
      expect(blamed(allocator)[0]).to.equal(expected);
      result?.release();
    }
  });

  it('say that a running handler holds its payload', async () => {
    const [allocator, flags] = [cached(ALL), new Int32Array(new SharedArrayBuffer(4))];
    const running = runAs(startPool(), ({ flags }) => Atomics.wait(flags, 0, 0), {
      flags,
      buffer: own(allocator.allocate(64)),
    });
    await until(() => referencesOf(allocator).length > 0);
    expect(referencesOf(allocator)[0]).to.include({ kind: 'received', count: 1 });
    expect(referencesOf(allocator)[0].stack).to.match(/^ {4}at a task's payload[^\n]*$/);
    Atomics.store(flags, 0, 1);
    Atomics.notify(flags, 0);
    await running;
  });

  it('name the line that waited for a channel', async () => {
    const allocator = cached(ALL);
    const channel = new Channel({ allocator });
    const waiter = async () => [await channel.receive()];
    const waiting = waiter();
    await new Promise(setImmediate);
    channel.trySend(allocator.allocate(64), { transfer: true });
    own((await waiting)[0]);
    expect(blamed(allocator)).to.deep.equal(['1 received waiter']);
  });

  it('are in the warning and in onLeak, once for each guilty line', async () => {
    const { stderr, reports, left } = await inProcess(
      async ({ CachedAllocator, SimpleAllocator, collect }) => {
        const reports = [];
        const simple = new SimpleAllocator({ leakDetection: 'all', onLeak: (leak) => reports.push(leak) });
        const cached = new CachedAllocator({ leakDetection: 'all' });
        const one = (buffer) => void buffer.slice();
        const two = (buffer) => void buffer.slice();
        for (const [allocator, forget] of [
          [cached, one],
          [cached, one],
          [cached, two],
          [simple, one],
        ]) {
          const buffer = allocator.allocate(64);
          forget(buffer);
          buffer.release();
        }
        await collect();
        return { reports, left: simple.leaks() };
      },
    );
    expect(stderr.match(/(?<=SLABPOOL_LEAK\b.*Still held.*\n +at )\w+/g)).to.have.members(['one', 'two']);
    expect([reports.map(({ references }) => nameOf(references[0].stack)), left]).to.deep.equal([['one'], []]);
  });

  it('are bounded, and say so', () => {
    const allocator = cached(ALL);
    const part = own(allocator.allocate(1));
    const whole = own(new CompositeBuffer());
    withFormatter(
      () => 'site',
      () => {
        for (let count = 0; count < 300; count++) whole.addLast(part);
      },
    );
    const copies = Array.from({ length: 220 }, () => whole.slice());
    expect(referencesOf(allocator).reduce((sum, { count }) => sum + count, 0)).to.equal(65_536);
    expect(allocator.snapshot().tracking.full).to.equal(true);
    for (const holder of [whole, ...copies]) holder.free();
    own(WAYS.derived.slice(part));
    expect(blamed(allocator)).to.deep.equal(['1 derived slice']);
  });
});

describe("a formatter that runs while a reference's stack is taken", () => {
  const fail = () => {
    throw new Error('from the formatter');
  };

  it('cannot lose the reference by throwing', () => {
    const buffer = own(cached(ALL).allocate(4096));
    for (const ways of Object.values(WAYS))
      for (const take of Object.values(ways)) withFormatter(fail, () => take(buffer)).free();
    withFormatter(fail, () => buffer.acquire()).release();
    expect(buffer.isReleased).to.equal(false);
  });

  it('may release the buffer', () => {
    const allocator = cached(ALL);
    const [first, second] = [allocator.allocate(64), allocator.allocate(64).putInt(7).flip()];
    throwsCode('ERR_RELEASED', () =>
      withFormatter(
        () => first.free(),
        () => first.acquire(),
      ),
    );
    const twin = own(
      withFormatter(
        () => second.free(),
        () => second.duplicate(),
      ),
    );
    own(allocator.allocate(64));
    expect([twin.getInt(), allocator.stats().liveBuffers, referencesOf(allocator).length]).to.deep.equal([
      7, 2, 1,
    ]);
  });

  it("leaves no site on the chunk's next allocation", () => {
    const allocator = cached(ALL);
    const buffer = allocator.allocate(64);
    const replace = () => [buffer.free(), own(allocator.allocate(64))];
    throwsCode('ERR_RELEASED', () => withFormatter(replace, () => buffer.acquire()));
    expect(referencesOf(allocator)).to.deep.equal([]);
  });

  it('may overflow the stack', () => {
    const allocator = cached(ALL);
    const buffer = allocator.allocate(64);
    const overflow = () => overflow() + 1;
    const taken = [WAYS.derived.slice, WAYS.received.receive].map((take) =>
      withFormatter(overflow, () => take(buffer)),
    );
    buffer.release();
    expect(taken.map(({ capacity }) => capacity)).to.deep.equal([64, 64]);
    for (const each of taken) each.release();
  });

  it('may free the composite or the stream', () => {
    const allocator = cached(ALL);
    const buffer = own(allocator.allocate(4096));
    for (const method of ['addFirst', 'addLast', 'append', 'removeFirst', 'removeLast', 'buffers', 'slice']) {
      const holder = method === 'append' ? new ByteStream() : new CompositeBuffer([buffer, buffer]);
      const made = withFormatter(
        () => holder.free(),
        () => holder[method](method === 'slice' ? 0 : buffer),
      );
      for (const each of [made].flat()) if (each !== holder) each.free();
      expect(referencesOf(allocator), method).to.deep.equal([]);
    }
  });
});
