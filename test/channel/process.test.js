import { expect } from '../support/expect.js';
import { inProcess } from '../support/threads.js';

describe('a channel in a process of its own', () => {
  it('keeps the process alive while a call is pending, and then lets it end', async () => {
    const { outcomes, lingered } = await inProcess(async ({ Channel, CachedAllocator, sleep }) => {
      const allocator = new CachedAllocator();
      const outcomes = [];
      for (const method of ['send', 'receive']) {
        for (const ending of ['abort', 'destroy', 'serve']) {
          const channel = new Channel({ allocator, capacity: 1 });
          const stopping = new AbortController();
          const args = method === 'send' ? [allocator.allocate(1)] : [];
          if (method === 'send') channel.trySend(args[0]);
          const serve = () => channel.tryReceive() ?? channel.trySend(allocator.allocate(1));
          setTimeout(
            { abort: () => stopping.abort(), destroy: () => channel.destroy(), serve }[ending],
            50,
          ).unref();
          outcomes.push(
            await channel[method](...args, { signal: stopping.signal }).then(
              () => 'done',
              (error) => error.code,
            ),
          );
        }
      }
      await sleep(5);
      await new Promise(setImmediate);
      return { outcomes, lingered: process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout') };
    });
    const each = ['ABORT_ERR', 'ERR_CHANNEL_CLOSED', 'done'];
    expect({ outcomes, lingered }).to.deep.equal({ outcomes: [...each, ...each], lingered: [] });
  });

  it('does not poll while it waits or blocks', async () => {
    const { steps } = await inProcess(async ({ Channel, CachedAllocator, sleep, turns }) => {
      const allocator = new CachedAllocator();
      const [full, empty] = [1, 1].map((capacity) => new Channel({ allocator, capacity }));
      const buffer = allocator.allocate(1);
      full.trySend(buffer);
      const pending = Promise.allSettled([full.send(buffer), empty.receive()]);
      await turns();
      let sleeps = 0;
      for (const name of ['or', 'wait', 'waitAsync']) {
        const original = Atomics[name];
        Atomics[name] = (...args) => {
          sleeps++;
          return original(...args);
        };
      }
      await sleep(100);
      const steps = [sleeps];
      empty.receiveSync({ timeout: 50 });
      full.sendSync(buffer, { timeout: 50 });
      steps.push(sleeps);
      for (const channel of [full, empty]) channel.destroy();
      await pending;
      return { steps };
    });
    expect(steps[0]).to.equal(0);
    expect(steps[1]).to.be.within(2, 12);
  });

  it('lets timers run beside a receiver or a sender that never has to wait', async () => {
    const { starved } = await inProcess(async ({ Channel, CachedAllocator }) => {
      const channel = new Channel({ allocator: new CachedAllocator() });
      const buffer = channel.allocator.allocate(1);
      const iterator = channel[Symbol.asyncIterator]();
      const loops = {
        receive: async () => channel.trySend(buffer) && (await channel.receive()).release(),
        next: async () => channel.trySend(buffer) && (await iterator.next()).value.release(),
        send: () => channel.send(buffer).then(() => channel.tryReceive().release()),
        waitingReceive: async () =>
          (await Promise.all([channel.receive(), channel.trySend(buffer)]))[0].release(),
      };
      const starved = [];
      for (const [name, step] of Object.entries(loops)) {
        let ticks = 0;
        const timer = setInterval(() => ticks++, 1);
        for (let left = 1e6; left > 0 && ticks < 3; left--) await step();
        clearInterval(timer);
        if (ticks < 3) starved.push(name);
      }
      return { starved };
    });
    expect(starved).to.deep.equal([]);
  });

  it('is collected once dropped, with its allocator, also after an aborted wait', async () => {
    const { left } = await inProcess(async ({ Channel, CachedAllocator, collect }) => {
      const use = async () => {
        const channel = Channel.attach(new Channel({ allocator: new CachedAllocator() }).share());
        await channel.receive({ signal: AbortSignal.timeout(5) }).catch(() => {});
        return [channel, channel.allocator].map((target) => new WeakRef(target));
      };
      const references = await use();
      await collect();
      await collect();
      return { left: references.filter((reference) => reference.deref()).length };
    });
    expect(left).to.equal(0);
  });

  it('keeps the order of sends when the object is dropped while one waits', async () => {
    const { order } = await inProcess(async ({ Channel, CachedAllocator, collect }) => {
      const allocator = new CachedAllocator();
      const handle = new Channel({ allocator, capacity: 1 }).share();
      const send = (number) => Channel.attach(handle).send(allocator.allocate(4).putInt(number).flip());
      const sends = [send(0), send(1)];
      await collect();
      const channel = Channel.attach(handle);
      const order = [channel.tryReceive().getInt()];
      sends.push(send(2));
      while (order.length < 3) order.push((await channel.receive()).getInt());
      return { order };
    });
    expect(order).to.deep.equal([0, 1, 2]);
  });

  it('can be made by the thousand, and collected with no turn of the event loop', async () => {
    const { live, keptMiB } = await inProcess(async ({ Channel, CachedAllocator }) => {
      const allocator = new CachedAllocator();
      const use = (share) => {
        const channel = share(new Channel({ allocator }));
        channel.trySend(allocator.allocate(8), { transfer: true });
        channel.destroy();
        return channel;
      };
      globalThis.gc();
      const before = process.memoryUsage().heapUsed;
      for (let count = 0; count < 3000; count++) use((channel) => channel);
      globalThis.gc();
      const keptMiB = (process.memoryUsage().heapUsed - before) / 2 ** 20;
      for (let count = 0; count < 1000; count++)
        await use((channel) => Channel.attach(channel.share()))
          .receive()
          .catch(() => {});
      return { live: allocator.stats().liveBuffers, keptMiB };
    });
    expect(live).to.equal(0);
    expect(keptMiB).to.be.below(2);
  });
});
