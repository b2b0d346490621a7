/** Resident size is a whole process's, so each of these runs in a new one. */
import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { CachedAllocator } from 'slabpool';
import { MixedLoad, WHOLE_MIX } from '../mixed-load.js';
import { type Contestant, keep, type Row, race, speedUp } from './harness.js';
import type { Burst, Findings } from './idle-process.js';

async function inProcess(...args: string[]): Promise<Findings> {
  const program = fileURLToPath(new URL('./idle-process.js', import.meta.url));
  return JSON.parse((await promisify(execFile)(process.execPath, ['--expose-gc', program, ...args])).stdout);
}

const BURSTS: Record<Burst, string> = {
  released: 'is released',
  'on a worker': 'is released on a worker',
  killed: 'dies with its worker',
  kept: 'is 95% released',
  Buffer: 'of Buffers is dropped',
};

/** It yields often, so that the purger runs, and touches what it allocates, so that a purged page costs. */
function churn(purgeAfterMs: number | undefined): Contestant {
  const touch = (buffer: { capacity: number; put(index: number, value: number): unknown }): void => {
    for (let index = 0; index < buffer.capacity; index += 4096) buffer.put(index, 1);
  };
  const load = keep(new MixedLoad(new CachedAllocator({ purgeAfterMs }), 256 * 2 ** 20, touch));
  load.turnOver(8, WHOLE_MIX);
  return async (count) => {
    for (let round = 0; round < count; round++) {
      load.run(1000, WHOLE_MIX);
      await new Promise(setImmediate);
    }
  };
}

export async function* idle(): AsyncGenerator<Row> {
  const findings: Findings[] = [];
  for (const burst of Object.keys(BURSTS)) findings.push(await inProcess(burst));
  for (const [index, [burst, what]] of Object.entries(BURSTS).entries()) {
    const { mebibytes, keptMebibytes = 0 } = findings[index];
    const work = `resident, 12 s after a 512 MiB burst ${what}`;
    const atMost = burst === 'Buffer' ? undefined : 32;
    yield {
      work,
      against: burst === 'kept' ? 'before, plus what is kept' : 'before',
      value: mebibytes - keptMebibytes,
      unit: ' MiB',
      atMost,
    };
  }
  const pauses = findings.slice(0, -1).map((it) => it.pauseMs ?? 0);
  yield {
    work: 'longest pause while those were purged',
    against: '',
    value: Math.max(...pauses),
    unit: ' ms',
    atMost: 5,
    detail: `${pauses.map((it) => it.toFixed(1)).join(', ')}; with nothing to purge, ${findings.at(-1)?.pauseMs?.toFixed(1)}`,
  };
  // The pool that is filled first runs a few percent slower whatever its options, so each kind goes first once.
  const off = Number.POSITIVE_INFINITY;
  const [on1, off1, off2, on2] = await race([undefined, off, off, undefined].map(churn), 400);
  yield speedUp('steady churn, touched', 'purging off', [(on1 + on2) / 2000, (off1 + off2) / 2000], 0.95);
}

export async function* tenants(): AsyncGenerator<Row> {
  const { mebibytes, exitsMs = [] } = await inProcess('tenants');
  yield {
    work: 'resident for each of 1,000 idle pools',
    against: '',
    value: (mebibytes * 1024) / 1000,
    unit: ' KiB',
  };
  for (const [index, used] of ['one', 'all'].entries()) {
    yield {
      work: `exit of a worker that used ${used} of them`,
      against: '',
      value: exitsMs[index],
      unit: ' ms',
    };
  }
}
