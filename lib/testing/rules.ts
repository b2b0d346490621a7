/** The contract of an allocator, as rules that can each be tried on a fresh one. */
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { IoBuffer } from '../index.js';
import type { Sample, Trial } from './trial.js';

const SIZES = [1, 7, 0, 64, 65, 100, 33, 512, 1000, 4096, 4097, 20_000];
const MAX_SAMPLES = 96;
const CHURN_STEPS = 1500;

/** Returns how many fitted. */
function fillUp(trial: Trial, sizes: number[], most: number): number {
  for (let index = 0; index < most; index++) trial.add(sizes[index % sizes.length]);
  return trial.samples.size;
}

function expect(isTrue: boolean, problem: string): void {
  if (!isTrue) throw new Error(problem);
}

/** Gives a worker the only reference to a buffer. It inverts the bytes, and then releases it or is killed. */
async function lend(trial: Trial, fate: 'releases' | 'is killed'): Promise<void> {
  const sample = trial.addAny();
  // Private memory is allowed, and never leaves its thread.
  if (!sample.buffer.isDirect) return;
  const handle = sample.buffer.share();
  const worker = new Worker(new URL('./borrower.cjs', import.meta.url), { workerData: handle, execArgv: [] });
  try {
    await once(worker, 'message');
    sample.stamp ^= 0xff;
    trial.verify();
    trial.remove(sample);
    expect(trial.allocator.stats().liveBuffers === 1, 'it was returned while the worker held it');
    if (fate === 'releases') {
      worker.postMessage('release');
      await once(worker, 'message');
      expect(trial.allocator.stats().liveBuffers === 0, 'it stayed live after the worker released it');
    }
  } finally {
    await worker.terminate();
    IoBuffer.revoke(handle);
  }
  trial.addAny();
}

export const RULES: Record<string, (trial: Trial) => void | Promise<void>> = {
  'obtain returns at least the size asked for'(trial) {
    trial.addAny();
    for (const size of SIZES) {
      trial.removeAll();
      trial.add(size);
    }
  },

  'buffers do not overlap'(trial) {
    fillUp(trial, SIZES, MAX_SAMPLES);
  },

  'live memory is never handed out again'(trial) {
    let seed = 1;
    const below = (bound: number): number => {
      seed = (seed * 48_271) % 0x7fff_ffff;
      return seed % bound;
    };
    // One buffer outlives many laps of an allocator that goes round.
    trial.addAny();
    const churning: Sample[] = [];
    for (let step = 0; step < CHURN_STEPS; step++) {
      const sample = churning.length > below(16) ? undefined : trial.add(SIZES[below(SIZES.length)]);
      if (sample !== undefined) churning.push(sample);
      else if (churning.length > 0) trial.remove(churning.splice(below(churning.length), 1)[0]);
      if (step % 100 === 0) trial.verify();
    }
  },

  'recycled memory can be obtained again'(trial) {
    const size = trial.addAny().buffer.capacity;
    trial.removeAll();
    const first = fillUp(trial, [size, 4096], MAX_SAMPLES);
    for (let round = 0; round < 16; round++) {
      trial.removeAll();
      const fitted = fillUp(trial, [size, 4096], MAX_SAMPLES);
      expect(fitted >= first / 2, `${first} buffers fitted at first, but ${fitted} after all were released`);
    }
  },

  'a buffer keeps its bytes as it grows'(trial) {
    const { buffer, stamp } = trial.addAny();
    const size = buffer.capacity;
    trial.unlessRefused(4 * size, () => {
      buffer.capacity = 4 * size;
    });
    const isRight = (byte: number, index: number): boolean => byte === (index < size ? stamp : 0);
    expect(buffer.clear().bytes().every(isRight), 'its bytes changed');
    buffer.sweep(stamp);
  },

  'a worker can use and release a buffer': (trial) => lend(trial, 'releases'),

  "a killed worker's buffer comes back": (trial) => lend(trial, 'is killed'),
};
