/**
 * npm run soak [-- --seconds 600 --buffers]: shifts a 256 MiB load between sizes, and checks that resident
 * size stays flat and settles near the live bytes. With --buffers it does the same work with `Buffer`.
 */
import { parseArgs } from 'node:util';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { type Allocator, CachedAllocator, type IoBuffer } from 'slabpool';
import { LARGE_MIX, MixedLoad, SMALL_MIX, WHOLE_MIX } from './mixed-load.js';

const MIB = 2 ** 20;
const LIVE_BYTES = 256 * MIB;
const MIXES = Object.entries({ mixed: WHOLE_MIX, small: SMALL_MIX, large: LARGE_MIX });
/** Long enough for the old sizes to go, and their pages after them. */
const PHASE_SECONDS = 25;
const ALLOWED_GROWTH = 1.1;
const TARGET_RESIDENT = 1.5;
/** The worst mix settles within a few percent of the target, on either side, so only a clear miss fails. */
const ALLOWED_RESIDENT = 1.6;

const { values } = parseArgs({
  options: { seconds: { type: 'string', default: '600' }, buffers: { type: 'boolean' } },
});
const phases = Math.round(Number(values.seconds) / PHASE_SECONDS);
if (!(phases >= 1)) throw new RangeError(`--seconds must be at least ${PHASE_SECONDS}`);

setFlagsFromString('--expose-gc');
const collect: (options: object) => void = runInNewContext('gc');

/** From Node 24, V8 keeps tens of MiB of its heap's old pages, which `heapTotal` leaves out. */
function releaseHeapPages(): void {
  collect({ type: 'major', execution: 'sync', flavor: 'last-resort' });
}

/** Just what the load uses of a buffer. */
class PlainBuffer {
  private readonly bytes: Buffer;

  constructor(readonly capacity: number) {
    this.bytes = Buffer.allocUnsafe(capacity);
  }

  put(index: number, value: number): void {
    this.bytes[index] = value;
  }

  release(): void {}
}

const pool = values.buffers ? undefined : new CachedAllocator();
const allocator = pool ?? { allocateUnsafe: (size: number) => new PlainBuffer(size) as unknown as IoBuffer };
const load = new MixedLoad(allocator as Allocator, LIVE_BYTES, (buffer) => {
  for (let index = 0; index < buffer.capacity; index += 4096) buffer.put(index, 1);
});

const peaks: number[] = [];
const settled: number[] = [];
for (let phase = 0; phase < phases; phase++) {
  const [name, mix] = MIXES[phase % MIXES.length];
  let peak = 0;
  for (
    const end = performance.now() + PHASE_SECONDS * 1000;
    performance.now() < end;
    await new Promise(setImmediate)
  ) {
    load.run(2000, mix);
    peak = Math.max(peak, process.memoryUsage.rss());
  }
  releaseHeapPages();
  const { rss, heapTotal } = process.memoryUsage();
  peaks.push(peak);
  settled.push((rss - heapTotal) / LIVE_BYTES);
  const outside = `${Math.round((rss - heapTotal) / MIB)} MiB outside the JavaScript heap`;
  console.log(
    `${(phase + 1) * PHASE_SECONDS} s, ${name}: peak resident ${Math.round(peak / MIB)} MiB; at the end, ${outside}`,
  );
}
load.releaseAll();

const half = Math.max(phases >> 1, 1);
const growth = Math.max(...peaks.slice(-half)) / Math.max(...peaks.slice(0, half));
const worst = Math.max(...settled);
console.log(`the second half peaked at ${growth.toFixed(2)}× the first`);
console.log(`each mix settled at ${Math.min(...settled).toFixed(2)} to ${worst.toFixed(2)}× the live bytes`);
if (pool !== undefined) {
  if (worst > TARGET_RESIDENT) console.log(`MISSED: the target is ${TARGET_RESIDENT}×`);
  const { allocations, liveBuffers } = pool.stats();
  console.log(`${allocations} allocations, ${liveBuffers} live`);
  process.exitCode = growth <= ALLOWED_GROWTH && worst <= ALLOWED_RESIDENT && liveBuffers === 0 ? 0 : 1;
}
