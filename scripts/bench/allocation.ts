import { execFileSync } from 'node:child_process';
import { MemPool } from '@thi.ng/malloc';
import { type Allocator, CachedAllocator, SimpleAllocator } from 'slabpool';
import typedArrayPool from 'typedarray-pool';
import { BlockAllocator } from '../../examples/allocators/blocks.js';
import {
  type Contestant,
  cost,
  duration,
  keep,
  median,
  millisecondsOf,
  type Row,
  race,
  speedUp,
} from './harness.js';
import { LIVE, unsafeRing } from './ring.js';

const PAIR = 'allocateUnsafe + release';

function ringOf<T>(make: () => T): T[] {
  return Array.from({ length: LIVE }, make);
}

function allocUnsafe(size: number): Contestant {
  const ring = ringOf(() => Buffer.allocUnsafe(size));
  return (count) => {
    for (let index = 0; index < count; index++) ring[index & 255] = Buffer.allocUnsafe(size);
  };
}

function zeroedRing(allocator: Allocator): Contestant {
  const ring = keep(ringOf(() => allocator.allocate(256)));
  return (count) => {
    for (let index = 0; index < count; index++) {
      ring[index & 255].release();
      ring[index & 255] = allocator.allocate(256);
    }
  };
}

function typedArrays(): Contestant {
  const ring = ringOf(() => typedArrayPool.mallocUint8(1024));
  return (count) => {
    for (let index = 0; index < count; index++) {
      typedArrayPool.freeUint8(ring[index & 255]);
      ring[index & 255] = typedArrayPool.mallocUint8(1024);
    }
  };
}

function thingMalloc(): Contestant {
  const pool = new MemPool({ size: 2 ** 24 });
  const ring = ringOf(() => pool.mallocAs('u8', 1024) as Uint8Array);
  return (count) => {
    for (let index = 0; index < count; index++) {
      pool.free(ring[index & 255]);
      ring[index & 255] = pool.mallocAs('u8', 1024) as Uint8Array;
    }
  };
}

function zeroed(): Contestant[] {
  const allocator = new CachedAllocator();
  const ours = keep(ringOf(() => allocator.allocate(65_536)));
  const theirs = ringOf(() => Buffer.alloc(65_536));
  return [
    (count) => {
      for (let index = 0; index < count; index++) {
        ours[index & 255].release();
        const buffer = allocator.allocate(65_536);
        for (let at = 0; at < 65_536; at += 4096) buffer.put(at, 1);
        ours[index & 255] = buffer;
      }
    },
    (count) => {
      for (let index = 0; index < count; index++) {
        const buffer = Buffer.alloc(65_536);
        for (let at = 0; at < 65_536; at += 4096) buffer[at] = 1;
        theirs[index & 255] = buffer;
      }
    },
  ];
}

function simple(): Contestant[] {
  const allocator = new SimpleAllocator();
  const ours = ringOf(() => allocator.allocate(1024));
  const theirs = ringOf(() => new Uint8Array(new SharedArrayBuffer(1024)));
  return [
    (count) => {
      for (let index = 0; index < count; index++) {
        ours[index & 255].release();
        ours[index & 255] = allocator.allocate(1024);
      }
    },
    (count) => {
      for (let index = 0; index < count; index++)
        theirs[index & 255] = new Uint8Array(new SharedArrayBuffer(1024));
    },
  ];
}

export async function* allocation(): AsyncGenerator<Row> {
  for (const [label, size, target] of [
    ['64 B', 64, 1],
    ['1 KiB', 1024, 1.5],
    ['64 KiB', 65_536, 20],
  ] as const) {
    const times = await race([unsafeRing(new CachedAllocator(), size), allocUnsafe(size)]);
    yield speedUp(`${PAIR}, ${label}`, 'Buffer.allocUnsafe', times, target);
  }
  const [ours, pooled, malloc] = await race([
    unsafeRing(new CachedAllocator(), 1024),
    typedArrays(),
    thingMalloc(),
  ]);
  yield speedUp(`${PAIR}, 1 KiB`, 'typedarray-pool', [ours, pooled], 1.25);
  yield speedUp(`${PAIR}, 1 KiB`, '@thi.ng/malloc', [ours, malloc], 10);
  yield speedUp('allocate + release, 64 KiB, touched', 'Buffer.alloc', await race(zeroed()), 1);
  yield speedUp('SimpleAllocator, 1 KiB', 'a bare SharedArrayBuffer', await race(simple()), 0.3);
  const blocks = await race([new BlockAllocator(2 * LIVE), new CachedAllocator()].map(zeroedRing));
  yield cost('a custom allocator of blocks, 256 B zeroed', 'a CachedAllocator', blocks, 3);
}

/** In a process of its own, which can collect garbage when it is told to. */
export async function* heap(): AsyncGenerator<Row> {
  const bytesEach = (make: string): number => {
    const program = `const pool = new (require('slabpool').CachedAllocator)(), live = new Array(1e6).fill(0);
      const used = () => (gc(), process.memoryUsage().heapUsed), before = used();
      for (let index = 0; index < 1e6; index++) live[index] = ${make}(64 << (index % 4));
      console.log(String((used() - before) / live.length + 8));`;
    return Number(
      execFileSync(process.execPath, ['--expose-gc', '-e', program], { cwd: import.meta.dirname }),
    );
  };
  const [ours, theirs] = ['pool.allocateUnsafe', 'Buffer.allocUnsafe'].map(bytesEach);
  const detail = `${Math.round(ours)} B against ${Math.round(theirs)} B, with its place in an array`;
  yield {
    work: 'JavaScript heap for each of 1,000,000 live',
    against: 'Buffer',
    value: ours / theirs,
    atMost: 1.3,
    detail,
  };
}

export async function* diagnostics(): AsyncGenerator<Row> {
  const modes = ['off', 'sampled', 'all'] as const;
  const [off, sampled, all] = await race(
    modes.map((leakDetection) => unsafeRing(new CachedAllocator({ leakDetection }), 1024)),
  );
  const cost = (mode: string, time: number): Row => ({
    work: `time with leak detection '${mode}'`,
    against: "'off'",
    value: time / off,
    detail: `${duration(time)} against ${duration(off)}`,
  });
  yield { ...cost('sampled', sampled), atMost: 1.1 };
  yield cost('all', all);

  for (const allocator of [new CachedAllocator(), new SimpleAllocator()]) {
    const live = Array.from({ length: 1e6 }, (_, index) => allocator.allocateUnsafe(64 << (index % 4)));
    const times: number[] = [];
    for (let round = 0; round < 9; round++) times.push(await millisecondsOf(() => allocator.stats()));
    const work = `stats(), 1,000,000 live, ${allocator.constructor.name}`;
    yield { work, against: '', value: median(times), unit: ' ms', atMost: 10 };
    for (const buffer of live) buffer.release();
  }
}
