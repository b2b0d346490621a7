import { createHistogram, PerformanceObserver } from 'node:perf_hooks';
import { CachedAllocator, type IoBuffer } from 'slabpool';
import { LARGE_MIX, type Mix, MixedLoad, SMALL_MIX, WHOLE_MIX } from '../mixed-load.js';
import { logUniform, seeded } from '../random.js';
import { type Contestant, duration, keep, type Row, race, speedUp } from './harness.js';

const MIB = 2 ** 20;
/** Holds about 256 MiB of the whole mix. */
const MIXED_LIVE = 2500;
const SCRIPT_MASK = 2 ** 21 - 1;

/** Which live buffer each step replaces, and with what size. Drawn beforehand, to keep that out of the times. */
function script(live: number, [min, max]: Mix): { slots: Int32Array; sizes: Int32Array } {
  const random = seeded(7);
  return {
    slots: new Int32Array(SCRIPT_MASK + 1).map(() => random() * live),
    sizes: new Int32Array(SCRIPT_MASK + 1).map(() => logUniform(random, min, max)),
  };
}

function pooled(count: number, mix: Mix): Contestant {
  const { slots, sizes } = script(count, mix);
  const allocator = new CachedAllocator();
  const live: IoBuffer[] = keep(
    Array.from({ length: count }, (_, index) => allocator.allocateUnsafe(sizes[index])),
  );
  let step = 0;
  return (steps) => {
    for (let left = steps; left > 0; left--) {
      step = (step + 1) & SCRIPT_MASK;
      live[slots[step]].release();
      live[slots[step]] = allocator.allocateUnsafe(sizes[step]);
    }
  };
}

function plain(count: number, mix: Mix): Contestant {
  const { slots, sizes } = script(count, mix);
  const live = Array.from({ length: count }, (_, index) => Buffer.allocUnsafe(sizes[index]));
  let step = 0;
  return (steps) => {
    for (let left = steps; left > 0; left--) {
      step = (step + 1) & SCRIPT_MASK;
      live[slots[step]] = Buffer.allocUnsafe(sizes[step]);
    }
  };
}

async function pauses(contestant: Contestant): Promise<string> {
  let collecting = 0;
  const observer = new PerformanceObserver((list) => {
    for (const entry of list.getEntries()) collecting += entry.duration;
  });
  observer.observe({ entryTypes: ['gc'] });
  const histogram = createHistogram();
  for (let step = 0; step < 200_000; step++) {
    const started = performance.now();
    contestant(1);
    histogram.record(Math.ceil((performance.now() - started) * 1e6) || 1);
  }
  await new Promise((resolve) => setTimeout(resolve, 20));
  observer.disconnect();
  return `p99.9 ${duration(histogram.percentile(99.9))}, GC ${duration(collecting * 1e6)}`;
}

/** A default pool with the share `full` of its bytes live, of which `churning` come and go, and the rest stay. */
function filledTo(full: number, churning: number): MixedLoad {
  const ROUNDING = 1.044;
  const allocator = new CachedAllocator();
  const random = seeded(5);
  for (let left = ((full - churning) * 1024 * MIB) / ROUNDING; left > 0; ) {
    left -= keep(allocator.allocateUnsafe(logUniform(random, ...WHOLE_MIX))).capacity;
  }
  const load = keep(new MixedLoad(allocator, (churning * 1024 * MIB) / ROUNDING));
  load.turnOver(4, WHOLE_MIX);
  return load;
}

async function fullAgainstHalf(
  work: string,
  full: MixedLoad,
  half: MixedLoad,
  atLeast?: number,
): Promise<Row> {
  const times = await race([full, half].map((load) => (count) => load.run(count, WHOLE_MIX)));
  const { allocations, liveBytes, maxBytes } = full.allocator.stats();
  const row = speedUp(work, 'half full', times, atLeast);
  const refused = ((100 * full.refusals) / allocations).toFixed(2);
  return {
    ...row,
    detail: `${row.detail}; ${Math.round((100 * liveBytes) / maxBytes)}% live, ${refused}% refused`,
  };
}

export async function* mixed(): AsyncGenerator<Row> {
  const contestants = [pooled(MIXED_LIVE, WHOLE_MIX), plain(MIXED_LIVE, WHOLE_MIX)];
  const row = speedUp('mixed sizes and lifetimes', 'Buffer.allocUnsafe', await race(contestants, 100), 5);
  yield {
    ...row,
    detail: `${row.detail}; ${await pauses(contestants[0])} against ${await pauses(contestants[1])}`,
  };

  const small: Mix = [64, 512];
  yield speedUp(
    '1,000,000 small buffers live',
    '100,000 live',
    await race([pooled(1e6, small), pooled(1e5, small)], 200),
    0.5,
  );

  yield await fullAgainstHalf(
    '95% full, 256 MiB of it churning',
    filledTo(0.95, 0.25),
    filledTo(0.5, 0.25),
    0.3,
  );
  const half = filledTo(0.5, 0.5);
  yield await fullAgainstHalf('90% full, all of it churning', filledTo(0.9, 0.9), half, 0.5);
  yield await fullAgainstHalf('95% full, all of it churning', filledTo(0.95, 0.95), half);
}

export async function* memory(): AsyncGenerator<Row> {
  const load = new MixedLoad(new CachedAllocator(), 256 * MIB);
  const phases = {
    mixed: WHOLE_MIX,
    'then small': SMALL_MIX,
    'then large': LARGE_MIX,
    'then small again': SMALL_MIX,
  };
  for (const [phase, mix] of Object.entries(phases)) {
    // Lifetimes are random, so the last buffers of a phase outlast many turnovers of the next.
    load.turnOver(16, mix);
    let worst = 0;
    for (let sample = 0; sample < 8; sample++) {
      load.turnOver(0.5, mix);
      worst = Math.max(worst, load.allocator.stats().slabBytes / load.bytesAsked);
    }
    yield {
      work: `slabBytes with 256 MiB live, ${phase}`,
      against: 'bytes asked for',
      value: worst,
      atMost: 1.3,
    };
  }
  load.releaseAll();
}
