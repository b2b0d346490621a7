/** Allocates, shares, sends, caches and checks until it is stopped. */
import {
  type MessagePort,
  parentPort,
  receiveMessageOnPort,
  threadId,
  workerData,
} from 'node:worker_threads';
import { Allocator, Channel, IoBuffer, SharedCache } from 'slabpool';
import { logUniform, seeded } from '../random.js';
import { CacheUser } from './cache-user.js';
import { Items, ifNot, type Message, type Setup, Tally, verify } from './shared.js';

const setup = workerData as Setup;
const { seed, tallies } = setup;
const [cached, simple, tight] = setup.allocators.map((handle) => Allocator.attach(handle));
const channels = setup.channels.map((handle) => Channel.attach(handle));
const items = new Items(setup);
const cacheUser = new CacheUser(SharedCache.attach(setup.cache), threadId, tallies);
const parent = parentPort as MessagePort;
const random = seeded(seed);
const held: Array<{ buffer: IoBuffer; stamp: number }> = [];

function keep(buffer: IoBuffer | undefined): void {
  if (buffer === undefined) return;
  const stamp = 1 + Math.floor(random() * 255);
  held.push({ buffer: buffer.sweep(stamp), stamp });
}

function allocate(allocator: Allocator, size: number): IoBuffer {
  if (random() < 0.5) return allocator.allocateUnsafe(size);
  const buffer = allocator.allocate(size);
  verify(buffer, 0, tallies);
  return buffer;
}

function useChannel(): void {
  const index = Math.floor(random() * channels.length);
  const timeout = random() < 0.01 ? 1 : 0;
  if (random() < 0.5) {
    items.check(channels[index].receiveSync({ timeout }), index);
    return;
  }
  const item = ifNot('ERR_POOL_EXHAUSTED', () => items.make(cached, threadId));
  if (item === undefined) return;
  if (channels[index].sendSync(item.buffer, { transfer: random() < 0.7, timeout })) item.noteSent();
  item.buffer.free();
}

function open({ handle, stamp }: Message): void {
  // The main thread revokes the handles of the dead, even those on their way here.
  const buffer = ifNot('ERR_STALE_HANDLE', () => IoBuffer.receive(handle));
  if (buffer !== undefined) held.push({ buffer, stamp });
}

function useOne(): void {
  const index = Math.floor(random() * held.length);
  const { buffer, stamp } = held[index];
  const choice = random();
  if (choice < 0.3) IoBuffer.revoke(buffer.share());
  else if (choice < 0.5) open({ handle: buffer.share(), stamp });
  else if (choice < 0.51) parent.postMessage({ handle: buffer.share(), stamp } satisfies Message);
  else {
    held.splice(index, 1);
    verify(buffer, stamp, tallies);
    if (choice < 0.6) open({ handle: buffer.transfer(), stamp });
    else buffer.release();
  }
}

// Counted in work, not in time, so that a busy machine does not kill every worker in its first few steps.
const safeRounds = Math.floor(random() * 4);
for (let round = 0; ; round++) {
  if (round === safeRounds) parent.postMessage('ready');
  for (let step = 0; step < 100; step++) {
    // Mostly small, so that most kills land in the protocol rather than in a fill.
    const size = logUniform(random, 1, random() < 0.02 ? 2 ** 20 : 2048);
    const use = random();
    if (use < 0.25) useChannel();
    else if (use < 0.5) cacheUser.step(random);
    else if (held.length > random() * 64) useOne();
    else keep(ifNot('ERR_POOL_EXHAUSTED', () => allocate(random() < 0.05 ? simple : cached, size)));
  }
  Atomics.add(tallies, Tally.operations, 100n);
  for (let mail = receiveMessageOnPort(parent); mail; mail = receiveMessageOnPort(parent)) open(mail.message);
  await (random() < 0.5 ? cacheUser.fetch(random) : cacheUser.loadAlone());
  const choice = random();
  // Workers that wait while they hold buffers can deadlock, which only a kill ends.
  if (choice < 0.2 || (choice < 0.22 && round < safeRounds)) cached.trim();
  else if (choice < 0.22) keep(await cached.allocateAsync(2 ** 22));
  else if (choice < 0.225) process.exit();
  else if (choice < 0.23) throw new Error('planned');
  else if (choice < 0.4) keep(ifNot('ERR_POOL_EXHAUSTED', () => allocate(tight, 2 ** 16)));
}
