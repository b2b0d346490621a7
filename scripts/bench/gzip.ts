import { mkdtemp, open, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { compress } from '../../examples/gzip/compress.js';
import { median, millisecondsOf, type Row, speedUp } from './harness.js';

export async function* gzip(): AsyncGenerator<Row> {
  const folder = await mkdtemp(join(tmpdir(), 'slabpool-bench-'));
  const target = join(folder, 'node.gz');
  const parallel = async (): Promise<void> => {
    const [input, output] = await Promise.all([open(process.execPath), open(target, 'w')]);
    await compress({ input, output, threads: 2 });
    await Promise.all([input.close(), output.close()]);
  };
  const serial = async (): Promise<void> => writeFile(target, gzipSync(await readFile(process.execPath)));
  const times: number[][] = [[], []];
  for (let round = 0; round < 3; round++) {
    for (const [index, job] of [parallel, serial].entries())
      times[index].push((await millisecondsOf(job)) * 1e6);
  }
  await rm(folder, { recursive: true });
  yield speedUp('the main job, two workers', 'zlib on one thread', times.map(median), 1.5);
}
