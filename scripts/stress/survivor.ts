/** Outlives the kills, and can go on only if every wake-up that it waits for comes. */
import { on } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { type MessagePort, parentPort, threadId, workerData } from 'node:worker_threads';
import { Allocator, Channel, SharedCache } from 'slabpool';
import { seeded } from '../random.js';
import { CacheUser } from './cache-user.js';
import { Items, ifNot, type Setup, Tally, TIGHT_POOL_BYTES, verify } from './shared.js';

const LAST_ROUNDS = 10;
const STEPS_BETWEEN_PAUSES = 500;

const setup = workerData as Setup;
const { tallies } = setup;
const [cached, , tight] = setup.allocators.map((handle) => Allocator.attach(handle));
const channels = setup.channels.map((handle) => Channel.attach(handle));
const items = new Items(setup);
const cacheUser = new CacheUser(SharedCache.attach(setup.cache), threadId, tallies);
const parent = parentPort as MessagePort;
const orders = on(parent, 'message');
const random = seeded(setup.seed);

/** Stands for the system descheduling this thread in the middle of a call, while others lap the slots. */
function pauseNowAndThen(name: 'load' | 'compareExchange'): void {
  const step = Atomics[name] as (...args: unknown[]) => unknown;
  const gate = new Int32Array(new SharedArrayBuffer(4));
  Reflect.set(Atomics, name, (...args: unknown[]) => {
    if (random() * STEPS_BETWEEN_PAUSES < 1) Atomics.wait(gate, 0, 0, 10);
    return step(...args);
  });
}

async function round(): Promise<void> {
  using buffer = await tight.allocateAsync((TIGHT_POOL_BYTES * 5) / 8);
  verify(buffer, 0, tallies);
  buffer.sweep(threadId);
  for (const channel of channels) {
    const item = ifNot('ERR_POOL_EXHAUSTED', () => items.make(cached, threadId));
    if (item !== undefined) await channel.send(item.buffer, { transfer: true }).then(item.noteSent);
  }
  for (let step = 0; step < 4; step++) cacheUser.step(random);
  await cacheUser.loadAlone();
  await sleep(1);
  verify(buffer, threadId, tallies);
  Atomics.add(tallies, Tally.survivorRounds, 1n);
}

async function receive(index: number, signal: AbortSignal): Promise<void> {
  try {
    for (;;) items.check(await channels[index].receive({ signal }), index);
  } catch (error) {
    if (!signal.aborted) throw error;
  }
}

pauseNowAndThen('load');
pauseNowAndThen('compareExchange');
// The orders come in threes: start, finish, and stop receiving. The last two are answered.
for (;;) {
  await orders.next();
  const stopping = new AbortController();
  const receiving = channels.map((_, index) => receive(index, stopping.signal));
  let left = Number.POSITIVE_INFINITY;
  void orders.next().then(() => {
    left = LAST_ROUNDS;
  });
  while (left-- > 0) await round();
  parent.postMessage('finished');
  await orders.next();
  stopping.abort();
  await Promise.all(receiving);
  items.forgetSenders();
  cacheUser.forgetWriters();
  parent.postMessage('stopped');
}
