/** Each contestant allocates, writes every byte, and sends. A worker receives, reads a byte and releases. */
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { RingBuffer } from 'ringbuf.js';
import { CachedAllocator, Channel, type IoBuffer } from 'slabpool';
import type { Order, Setup } from './channel-worker.js';
import { type Contestant, type Row, race, speedUp } from './harness.js';

const CAPACITY = 1024;
const TRANSFER = { transfer: true };
const ROUND_MS = 100;

const allocator = new CachedAllocator();
const filled = (size: number): IoBuffer => allocator.allocateUnsafe(size).sweep(1);

class Reader {
  readonly there = new Channel({ allocator, capacity: CAPACITY });
  readonly back = new Channel({ allocator, capacity: CAPACITY });
  readonly ring = RingBuffer.getStorageForCapacity(CAPACITY * 4096, Uint8Array) as SharedArrayBuffer;
  /** How many transferred buffers it has read. */
  readonly progress = new Int32Array(new SharedArrayBuffer(4));
  readonly worker: Worker;

  constructor() {
    const workerData: Setup = {
      there: this.there.share(),
      back: this.back.share(),
      ring: this.ring,
      progress: this.progress,
    };
    this.worker = new Worker(new URL('./channel-worker.js', import.meta.url), { workerData });
  }

  /** Resolves when it has done all of the order. */
  order(kind: Order['kind'], count: number, size = 0): Promise<unknown> {
    this.progress[0] = 0;
    this.worker.postMessage({ kind, count, size } satisfies Order);
    return once(this.worker, 'message');
  }

  /** The same bound as a channel's, at less cost than replies would be. */
  keepWithinCapacity(sent: number): void {
    while (sent - Atomics.load(this.progress, 0) >= CAPACITY);
  }
}

function blocking(readers: Reader[], size: number): Contestant {
  return (count) => {
    const done = Promise.all(readers.map((reader) => reader.order('blocking', count)));
    for (let index = 0; index < count; index++) {
      const buffer = filled(size);
      if (readers.length > 1) readers[1].there.sendSync(buffer);
      readers[0].there.sendSync(buffer, TRANSFER);
    }
    return done;
  };
}

function awaiting(reader: Reader, size: number): Contestant {
  return async (count) => {
    const done = reader.order('for await', count);
    for (let index = 0; index < count; index++) await reader.there.send(filled(size), TRANSFER);
    await done;
  };
}

function transferring(readers: Reader[], size: number, batch: number): Contestant {
  return (count) => {
    const done = Promise.all(readers.map((reader) => reader.order('transferred', count)));
    for (let sent = 0; sent < count; sent += batch) {
      const first = Array.from(
        { length: Math.min(batch, count - sent) },
        () => new Uint8Array(size).fill(1).buffer,
      );
      for (const reader of readers.toReversed()) {
        const memory = reader === readers[0] ? first : first.map((it) => it.slice(0));
        reader.keepWithinCapacity(sent);
        reader.worker.postMessage(batch === 1 ? memory[0] : memory, memory);
      }
    }
    return done;
  };
}

/** It copies in and out, and neither side can sleep. */
function ringBuffer(reader: Reader, size: number): Contestant {
  const ring = new RingBuffer(reader.ring, Uint8Array);
  const bytes = new Uint8Array(size);
  return (count) => {
    const done = reader.order('ring', count, size);
    for (let index = 0; index < count; index++) {
      bytes.fill(1);
      while (ring.availableWrite() < size);
      ring.push(bytes);
    }
    return done;
  };
}

function roundTrips(reader: Reader): Contestant[] {
  const { there, back, worker } = reader;
  return [
    (count) => {
      const done = reader.order('echo', count);
      for (let index = 0; index < count; index++) {
        there.sendSync(filled(4096), TRANSFER);
        back.receiveSync()?.release();
      }
      return done;
    },
    async (count) => {
      const done = reader.order('echo awaited', count);
      for (let index = 0; index < count; index++) {
        await there.send(filled(4096), TRANSFER);
        (await back.receive())?.release();
      }
      await done;
    },
    async (count) => {
      for (let index = 0; index < count; index++) {
        const { buffer } = new Uint8Array(4096).fill(1);
        worker.postMessage({ echo: buffer }, [buffer]);
        await new Promise((resolve) => worker.once('message', resolve));
      }
    },
  ];
}

export async function* channels(): AsyncGenerator<Row> {
  const readers = [new Reader(), new Reader()];
  const one = readers.slice(0, 1);
  const [reader] = one;
  await Promise.all(readers.map((it) => it.order('blocking', 0)));
  const [blocked, awaited, singly, batched, ring] = await race(
    [
      blocking(one, 4096),
      awaiting(reader, 4096),
      transferring(one, 4096, 1),
      transferring(one, 4096, 32),
      ringBuffer(reader, 4096),
    ],
    ROUND_MS,
  );
  yield speedUp('a channel, 4 KiB, blocking', 'a transfer a message', [blocked, singly], 10);
  yield speedUp('a channel, 4 KiB, for await', 'a transfer a message', [awaited, singly], 8);
  yield speedUp('a channel, 4 KiB, blocking', 'transfers, 32 a message', [blocked, batched], 4);
  yield speedUp('a channel, 4 KiB, blocking', 'ringbuf.js', [blocked, ring], 5);
  yield speedUp(
    'a channel, 64 B, blocking',
    'ringbuf.js',
    await race([blocking(one, 64), ringBuffer(reader, 64)], ROUND_MS),
    0.7,
  );
  const [trip, awaitedTrip, posted] = await race(roundTrips(reader), ROUND_MS);
  yield speedUp('a channel, there and back, blocking', 'postMessage', [trip, posted], 3);
  yield speedUp('a channel, there and back, awaited', 'postMessage', [awaitedTrip, posted], 3);
  const fanOut = await race([blocking(readers, 65_536), transferring(readers, 65_536, 1)], ROUND_MS);
  yield speedUp('channels, 64 KiB to each of two readers', 'a copy transferred to each', fanOut, 5);
  await Promise.all(readers.map((it) => it.worker.terminate()));
}
