import { Piscina } from 'piscina';
import type { IoBuffer } from 'slabpool';
import { run } from 'slabpool/piscina';
import { compileKernel } from '../../examples/wasm/compile.js';
import { startKernel } from '../../examples/wasm/setup.js';
import { type Row, speedUp } from './harness.js';
import { timesOf } from './piscina.js';

const MIB = 2 ** 20;

export async function* wasm(): AsyncGenerator<Row> {
  const { allocator, workers } = await startKernel(1);
  const copiers = new Piscina({
    filename: new URL('./wasm-worker.cjs', import.meta.url).href,
    name: 'copying',
    workerData: await compileKernel({ shared: false }),
    minThreads: 1,
    maxThreads: 1,
  });
  const times = await timesOf(
    async () => {
      using image = allocator.allocateUnsafe(MIB).sweep(1);
      (await run<IoBuffer>(workers, image)).release();
    },
    () => {
      const image = Buffer.allocUnsafeSlow(MIB).fill(1);
      return copiers.run(image, { transferList: [image.buffer] });
    },
  );
  yield speedUp('a Wasm kernel over 1 MiB, on a worker', 'a transfer and two copies', times, 1.5);
  await Promise.all([workers.destroy(), copiers.destroy()]);
}
