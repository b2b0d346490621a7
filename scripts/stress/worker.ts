/** Allocates, shares and checks until it is stopped. */
import { type MessagePort, parentPort, receiveMessageOnPort, workerData } from 'node:worker_threads';
import { Allocator, IoBuffer } from 'slabpool';
import { logUniform, seeded } from '../random.js';
import { ifNot, type Message, type Setup, Tally, verify } from './shared.js';

const { seed, allocators, tallies } = workerData as Setup;
const [cached, simple] = allocators.map((handle) => Allocator.attach(handle));
const parent = parentPort as MessagePort;
const random = seeded(seed);
const held: Array<{ buffer: IoBuffer; stamp: number }> = [];

function keep(buffer: IoBuffer | undefined): void {
  if (buffer === undefined) return;
  const stamp = 1 + Math.floor(random() * 255);
  held.push({ buffer: buffer.sweep(stamp), stamp });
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

parent.postMessage('ready');
for (;;) {
  for (let step = 0; step < 100; step++) {
    // Mostly small, so that most kills land in the protocol rather than in a fill.
    const size = logUniform(random, 1, random() < 0.02 ? 2 ** 20 : 2048);
    if (held.length > random() * 64) useOne();
    else keep(ifNot('ERR_POOL_EXHAUSTED', () => (random() < 0.05 ? simple : cached).allocateUnsafe(size)));
  }
  Atomics.add(tallies, Tally.operations, 100n);
  for (let mail = receiveMessageOnPort(parent); mail; mail = receiveMessageOnPort(parent)) open(mail.message);
  const choice = random();
  if (choice < 0.2) cached.trim();
  else if (choice < 0.22) keep(await cached.allocateAsync(2 ** 22));
  else if (choice < 0.225) process.exit();
  else if (choice < 0.23) throw new Error('planned');
}
