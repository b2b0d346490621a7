import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { CachedAllocator, type IoBuffer } from 'slabpool';
import { seeded } from '../random.js';
import { type Contestant, cost, median, millisecondsOf, type Row, race, speedUp } from './harness.js';

const GIB = 2 ** 30;
const PRODUCERS = 16;

/** A pool in which `count` buffers of one size are live. It is full unless `maxBytes` is larger. */
class FilledPool {
  readonly allocator: CachedAllocator;
  private readonly live: IoBuffer[];
  private readonly random = seeded(9);

  constructor(
    private readonly size: number,
    count: number,
    maxBytes = size * count,
  ) {
    this.allocator = new CachedAllocator({ maxBytes });
    this.live = Array.from({ length: count }, () => this.allocator.allocateUnsafe(size));
  }

  /** The same few hundred are replaced, wherever they lie, so that no page is touched for the first time. */
  private anySlot(): number {
    return Math.floor((Math.floor(this.random() * 256) / 256) * this.live.length);
  }

  readonly waits: Contestant = async (count) => {
    for (let done = 0; done < count; done++) {
      const slot = this.anySlot();
      const waiting = this.allocator.allocateAsync(this.size);
      await undefined;
      this.live[slot].release();
      this.live[slot] = await waiting;
    }
  };

  readonly refusals: Contestant = (count) => {
    for (let done = 0; done < count; done++) {
      try {
        this.allocator.allocateUnsafe(this.size).release();
      } catch {
        continue;
      }
      throw new Error('the pool is not full');
    }
  };

  /** Each producer asks for a buffer, and a consumer makes room for all of them in its next turn. */
  readonly producers: Contestant = async (count) => {
    for (let done = 0; done < count; done++) {
      const asked = Array.from({ length: PRODUCERS }, () => this.allocator.allocateAsync(this.size));
      await new Promise(setImmediate);
      const first = Math.floor(this.random() * 64) * PRODUCERS;
      for (let index = 0; index < PRODUCERS; index++) this.live[first + index].release();
      for (const [index, buffer] of (await Promise.all(asked)).entries()) this.live[first + index] = buffer;
    }
  };

  releaseAll(): void {
    for (const buffer of this.live) buffer.release();
  }
}

async function recovery(): Promise<Row> {
  const allocator = new CachedAllocator();
  const live = Array.from({ length: 1e6 }, (_, index) => allocator.allocateUnsafe(64 << (index % 4)));
  const [recoveries, counts]: number[][] = [[], []];
  for (let round = 0; round < 15; round++) {
    recoveries.push(
      await timeExit(
        new Worker(new URL('./holder.js', import.meta.url), { workerData: [allocator.share()] }),
      ),
    );
    counts.push(await millisecondsOf(() => allocator.stats()));
  }
  for (const buffer of live) buffer.release();
  const times = [recoveries, counts].map((it) => median(it) * 1e6);
  return cost('time to recover a worker, 1,000,000 live', 'one stats()', times, 2);
}

/** The milliseconds that slabpool's listener takes when a worker of holder.ts is stopped. */
export async function timeExit(worker: Worker): Promise<number> {
  await once(worker, 'message');
  let [started, ended] = [0, 0];
  worker.prependListener('exit', () => {
    started = performance.now();
  });
  worker.on('exit', () => {
    ended = performance.now();
  });
  await worker.terminate();
  return ended - started;
}

export async function* full(): AsyncGenerator<Row> {
  for (const [label, size, count] of [
    ['12.5 GiB of 64 KiB', 65_536, 204_800],
    ['1.6 GiB of 1 KiB', 1024, 1_638_400],
  ] as const) {
    const pools = [new FilledPool(size, count), new FilledPool(size, count / 100)];
    const against = 'a hundredth the size';
    yield cost(
      `time for a wait and its release, ${label}`,
      against,
      await race(pools.map((it) => it.waits)),
      3,
    );
    yield cost(`time for a refusal, ${label}`, against, await race(pools.map((it) => it.refusals)), 3);
    for (const pool of pools) pool.releaseAll();
  }
  const pools = [new FilledPool(65_536, 16_384), new FilledPool(65_536, 8192, GIB)];
  const times = await race(pools.map((it) => it.producers));
  yield speedUp(
    '16 producers, 1 GiB always full',
    'with room',
    times.map((time) => time / PRODUCERS),
    0.25,
  );
  for (const pool of pools) pool.releaseAll();
  yield await recovery();
}
