import { Piscina } from 'piscina';
import { CachedAllocator, type IoBuffer } from 'slabpool';
import { run } from 'slabpool/piscina';
import { type Row, race, speedUp } from './harness.js';

const MIB = 2 ** 20;
const READERS = 4;

export function timesOf(...trips: Array<() => Promise<unknown>>): Promise<number[]> {
  const contestants = trips.map((trip) => async (count: number) => {
    for (let round = 0; round < count; round++) await trip();
  });
  return race(contestants, 100);
}

/** Every trip makes its bytes and writes all of them first. */
export async function* piscina(): AsyncGenerator<Row> {
  const pool = new Piscina({
    filename: new URL('./piscina-worker.cjs', import.meta.url).href,
    name: 'pooled',
    minThreads: 1,
    maxThreads: 1,
  });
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
