import { MessageChannel } from 'node:worker_threads';
import { Piscina } from 'piscina';
import { CachedAllocator, type IoBuffer } from 'slabpool';
import { run, stream } from 'slabpool/piscina';
import { type Row, race, sink, speedUp } from './harness.js';

const MIB = 2 ** 20;
const READERS = 4;
const RESULTS = { count: 10_000, size: 4096 };

export function timesOf(...trips: Array<() => Promise<unknown>>): Promise<number[]> {
  const contestants = trips.map((trip) => async (count: number) => {
    for (let round = 0; round < count; round++) await trip();
  });
  return race(contestants, 100);
}

function startPool(): Piscina {
  return new Piscina({
    filename: new URL('./piscina-worker.cjs', import.meta.url).href,
    name: 'pooled',
    minThreads: 1,
    maxThreads: 1,
  });
}

/** Every trip makes its bytes and writes all of them first. */
export async function* piscina(): AsyncGenerator<Row> {
  const pool = startPool();
  const allocator = new CachedAllocator();
  const plain = (size: number): Buffer<ArrayBuffer> => Buffer.allocUnsafeSlow(size).fill(1);
  const transfer = (bytes: Uint8Array<ArrayBuffer>, name: string): Promise<unknown> =>
    pool.run(bytes, { name, transferList: [bytes.buffer] });
  const pooled = async (size: number): Promise<void> => {
    const buffer = allocator.allocateUnsafe(size).sweep(1);
    const reply = run<IoBuffer>(pool, buffer, { name: 'pooled' });
    buffer.release();
    (await reply).release();
  };
  // Both threads take more stacks in their first second.
  for (let round = 0; round < 15_000; round++) await pooled(4096);

  for (const [label, size, target] of [
    ['4 KiB', 4096, 0.9],
    ['64 KiB', 65_536, 1.2],
    ['1 MiB', MIB, 1.8],
  ] as const) {
    let recycled: Uint8Array<ArrayBuffer> = plain(size);
    const [ours, fresh, reused] = await timesOf(
      () => pooled(size),
      () => transfer(plain(size), 'transferred'),
      async () => {
        recycled = Buffer.from((await transfer(recycled.fill(1), 'transferred')) as ArrayBuffer);
      },
    );
    yield speedUp(`run, there and back, ${label}`, 'a transfer each way', [ours, fresh], target);
    yield speedUp(`run, there and back, ${label}`, 'the same, reusing memory', [ours, reused]);
  }
  const times = await timesOf(
    () => pooled(MIB),
    () => pool.run(plain(MIB), { name: 'cloned' }),
  );
  yield speedUp('run, there and back, 1 MiB', 'structured clone', times, 5);

  const fanOut = await timesOf(
    async () => {
      using buffer = allocator.allocateUnsafe(MIB).sweep(1);
      await Promise.all(Array.from({ length: READERS }, () => run(pool, buffer, { name: 'readPooled' })));
    },
    () => {
      const bytes = plain(MIB);
      const copies = Array.from({ length: READERS - 1 }, () => new Uint8Array(bytes));
      return Promise.all([...copies, bytes].map((copy) => transfer(copy, 'readCopy')));
    },
  );
  yield speedUp('run, 1 MiB read by four tasks', 'a copy transferred to each', fanOut, 3);
  await pool.destroy();
}

/** One task writes all of each result, and the caller reads a byte of it. */
export async function* streaming(): AsyncGenerator<Row> {
  const pool = startPool();
  const allocator = new CachedAllocator();
  const times = await timesOf(
    async () => {
      const payload = { ...RESULTS, handle: allocator.share() };
      for await (const result of stream(pool, payload, { name: 'yielded', allocator })) {
        sink.value += result.get(0);
        result.release();
      }
    },
    async () => {
      const { port1, port2: port } = new MessageChannel();
      // It counts, since an idle worker would not finish closing its port.
      let left = RESULTS.count;
      const received = new Promise<void>((resolve) => {
        port1.on('message', (result: Uint8Array) => {
          sink.value += result[0];
          if (--left === 0) resolve();
        });
      });
      await pool.run({ ...RESULTS, port }, { name: 'posted', transferList: [port] as never });
      await received;
      port1.close();
    },
  );
  yield speedUp('stream, 10,000 results of 4 KiB', 'a transfer each, by a port', times, 4);
  await pool.destroy();
}
