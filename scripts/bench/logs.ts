/** New workers send log lines to another, which formats them. Their start and end are part of the time. */
import { strictEqual } from 'node:assert';
import { once } from 'node:events';
import { MessageChannel, Worker } from 'node:worker_threads';
import { CachedAllocator, Channel } from 'slabpool';
import { cost, median, millisecondsOf, type Row, race, speedUp } from './harness.js';
import type { Role } from './log-worker.js';

const LINES = 600_000;
const ROUNDS = 5;
const TRANSFER = { transfer: true };
const TARGETS = new Map([
  [1, 2],
  [3, 1.5],
  [8, 1.2],
]);

function start(role: Role): Worker {
  const transferList = 'ports' in role ? role.ports : [];
  return new Worker(new URL('./log-worker.js', import.meta.url), { workerData: role, transferList });
}

/** Like `byPorts`, it returns how much text the writer made. */
async function byChannel(senders: number): Promise<number> {
  const channel = new Channel({ allocator: new CachedAllocator() });
  const written = once(start({ channel: channel.share() }), 'message');
  const send = (): Promise<unknown> =>
    once(start({ channel: channel.share(), lines: LINES / senders }), 'exit');
  await Promise.all(Array.from({ length: senders }, send));
  channel.close();
  return (await written)[0];
}

async function byPorts(senders: number): Promise<number> {
  const pairs = Array.from({ length: senders }, () => new MessageChannel());
  const written = once(start({ ports: pairs.map(({ port1 }) => port1) }), 'message');
  await Promise.all(
    pairs.map(({ port2 }) => once(start({ ports: [port2], lines: LINES / senders }), 'exit')),
  );
  return (await written)[0];
}

async function oneThread(): Promise<Row> {
  const allocator = new CachedAllocator();
  const channel = new Channel({ allocator });
  const times = await race([
    (count) => {
      for (let index = 0; index < count; index++) {
        channel.trySend(allocator.allocateUnsafe(64), TRANSFER);
        channel.tryReceive()?.release();
      }
    },
    (count) => {
      for (let index = 0; index < count; index++) allocator.allocateUnsafe(64).release();
    },
  ]);
  return cost('allocate, send, receive and release on one thread', 'allocate and release', times, 4);
}

export async function* logs(): AsyncGenerator<Row> {
  yield await oneThread();
  for (const [senders, target] of TARGETS) {
    const times: number[][] = [[], []];
    const written: number[] = [];
    for (let round = 0; round < ROUNDS; round++) {
      for (const [index, way] of [byChannel, byPorts].entries())
        times[index].push(await millisecondsOf(async () => written.push(await way(senders))));
    }
    strictEqual(new Set(written).size, 1, 'both ways must write the same text');
    const perLine = times.map((each) => (median(each) * 1e6) / LINES);
    yield speedUp(`log lines to one worker from ${senders}`, 'a MessagePort each', perLine, target);
  }
}
