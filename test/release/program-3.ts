/** Written against release 88b5c98, and uses what it added to 733bb6f. It must compile and pass unchanged. */
import { deepStrictEqual as same, ok, rejects, throws } from 'node:assert';
import { once } from 'node:events';
import { endianness } from 'node:os';
import { setImmediate as turn } from 'node:timers/promises';
import { isMainThread } from 'node:worker_threads';
import { metrics } from '@opentelemetry/api';
import { Piscina } from 'piscina';
import {
  Allocator,
  ByteStream,
  CachedAllocator,
  type CacheHandle,
  type CacheSetOptions,
  type CacheStats,
  Channel,
  CompositeBuffer,
  CompositeWriter,
  type CopySource,
  type ErrorCode,
  IoBuffer,
  type Leak,
  readAll,
  SharedCache,
  type SharedCacheOptions,
} from 'slabpool';
import { allocators, diffSnapshots, instrument, prometheusText, serveDashboard } from 'slabpool/diagnostics';
import { run, stream, task } from 'slabpool/piscina';
import { assertNoLeaks, checkFailures } from 'slabpool/testing';

export const answer = task(({ cache, handle }: { cache: SharedCache; handle: CacheHandle }) => {
  same(SharedCache.attach(handle), cache);
  cache.set('answer', `${consume(cache.get('question'))} not`);
  return cache.get('answer');
});
export const spell = task(function* ({ word }: { word: IoBuffer }) {
  while (word.hasRemaining) yield word.getSlice(1);
  yield '!';
});

const MIB = 2 ** 20;
const coded = (code: ErrorCode): { code: ErrorCode } => ({ code });
const warnings: unknown[] = [];

function consume(buffer: IoBuffer | undefined): string | undefined {
  using held = buffer;
  return held?.getText();
}

async function warns(code: string, act: () => unknown): Promise<void> {
  await turn();
  warnings.length = 0;
  await act();
  await turn();
  same(warnings, [code]);
}

async function copies(pool: Allocator): Promise<void> {
  using wrapped = IoBuffer.wrap(Buffer.from('ab'));
  using composite = new CompositeBuffer([wrapped]);
  const bytes = Uint8Array.of(97, 98);
  const sources: CopySource[] = ['ab', bytes, bytes.buffer, new DataView(bytes.buffer), wrapped, composite];
  for (const source of sources) same(consume(pool.from(source)), 'ab');
  await warns('SLABPOOL_IGNORED_OPTION', () => Reflect.apply(pool.from, pool, ['61', 'hex']).release());

  using numbers = pool.allocateArray(Float32Array, 3);
  same([numbers.order, [...numbers.asTypedArray(Float32Array)]], [endianness(), [0, 0, 0]]);
  using target = pool.allocate(4).putBytes(bytes.buffer).putBytes(new DataView(bytes.buffer)).flip();
  same([target.getBytes().toString(), target.remaining], ['abab', 0]);

  using growing = new CompositeBuffer();
  const writer = new CompositeWriter(growing, { allocator: pool });
  writer.putBytes(bytes.buffer);
  using queue = new ByteStream({ allocator: pool });
  queue.append(bytes);
  same(queue.getBytes().toString(), 'ab');

  using tried = pool.tryAllocate(8);
  same([tried?.capacity, pool.tryAllocate(MIB), pool.stats().refusals], [8, undefined, 0]);
}

async function ownMemory(): Promise<void> {
  const memory = new SharedArrayBuffer(2 * MIB);
  const brought = new CachedAllocator({ memory: new Uint8Array(memory, MIB, MIB) });
  using buffer = brought.from('here');
  same([brought.stats().maxBytes, Buffer.from(memory, buffer.bytes().byteOffset, 4).toString()], [MIB, 'here']);
  throws(() => new CachedAllocator({ memory: new Uint8Array(MIB) }), coded('ERR_NOT_SHAREABLE'));
}

async function stacking(pool: Allocator): Promise<void> {
  const sizes: number[] = [];
  class Logged extends CachedAllocator {
    override allocate(size: number): IoBuffer {
      sizes.push(size);
      return super.allocate(size);
    }
  }
  const logged = new Logged({ maxBytes: MIB });
  logged.from('abc').release();
  (await logged.allocateAsync(5)).release();
  logged.tryAllocate(7)?.release();
  same(sizes, [3, 5, 7]);

  class Drawing extends Allocator {
    readonly drawn = new Map<Uint8Array, IoBuffer>();

    protected obtain(size: number): Uint8Array | undefined {
      const buffer = pool.tryAllocate(size);
      const bytes = buffer?.bytes();
      if (buffer && bytes) this.drawn.set(bytes, buffer);
      return bytes;
    }

    protected recycle(memory: Uint8Array): void {
      this.drawn.get(memory)?.release();
      this.drawn.delete(memory);
    }
  }
  const whole = pool.allocate(MIB);
  const waiting = new Drawing({ upstream: pool }).allocateAsync(64);
  whole.release();
  (await waiting).release();
}

async function caching(pool: Allocator): Promise<void> {
  const options: SharedCacheOptions = { maxBytes: 4096, maxEntries: 3, ttlMs: 3_600_000, allocator: pool, name: 'pages' };
  using cache = new SharedCache(options);
  same([cache.name, cache.allocator === pool, cache.size], ['pages', true, 0]);
  const pinned: CacheSetOptions = { pin: true, ttlMs: Number.POSITIVE_INFINITY, transfer: true };
  const given = pool.from('kept');
  same([cache.set('pin', given, pinned), given.isReleased], [true, true]);
  same([cache.set('a', 'old'), cache.has('a'), cache.has('b'), cache.get('b')], [true, true, false, undefined]);
  {
    using old = cache.get('a');
    cache.set('a', 'new');
    same([old?.isReadOnly, old?.getText(), consume(cache.get('a'))], [true, 'old', 'new']);
  }
  const stats: CacheStats = cache.stats();
  same(stats, { entries: 2, bytes: 128, hits: 2, misses: 1, evictions: 0 });
  same([...cache.keys()].sort(), ['a', 'pin']);
  const rows: Leak[] = pool.leaks();
  ok(rows.length > 0 && rows.every((row) => row.cached === true));

  const text = prometheusText([cache]);
  ok(text.includes('slabpool_cache_hits_total{cache="pages"} 2\n') && text.includes('slabpool_live_bytes{'));
  instrument(metrics.getMeter('frozen'), [cache, pool])();
  await (await serveDashboard([cache])).close();

  same([cache.set('a', new Uint8Array(8192)), cache.has('a')], [false, false]);
  throws(() => cache.set('pin', new Uint8Array(8192)), coded('ERR_POOL_EXHAUSTED'));
  same([cache.set('brief', 'x', { ttlMs: 0 }), cache.has('brief')], [true, false]);
  for (const key of 'bcde') cache.set(key, key);
  same([cache.size, consume(cache.get('pin')), cache.stats().evictions > 0], [3, 'kept', true]);
  same([cache.delete('e'), cache.delete('e')], [true, false]);
  cache.clear();
  same(cache.size, 0);
  cache.destroy();
  throws(() => cache.get('pin'), coded('ERR_DISPOSED'));
}

async function channelEnds(pool: Allocator): Promise<void> {
  using channel = new Channel({ allocator: pool });
  const writable = channel.asWritable({ keepOpen: true });
  writable.end('written');
  await once(writable, 'finish');
  const flushed = channel.flush({ signal: new AbortController().signal });
  same([await channel.waitToReceive(), channel.isClosed, channel.isEnded], [true, false, false]);
  same(consume(channel.tryReceive()), 'written');
  await flushed;
  channel.close();
  same([await channel.waitToReceive({ signal: new AbortController().signal }), channel.isEnded], [false, true]);

  const cut = new Channel({ allocator: pool });
  await cut.send(pool.from('dropped'), { transfer: true });
  cut.destroy();
  await rejects(cut.flush(), coded('ERR_CHANNEL_CLOSED'));
}

async function tasks(pool: Allocator): Promise<void> {
  const workers = new Piscina({ filename: import.meta.url, name: 'answer', maxThreads: 1 });
  using cache = new SharedCache({ maxBytes: MIB });
  cache.set('question', 'why');
  same(consume(await run<IoBuffer>(workers, { cache, handle: cache.share() })), 'why not');
  using word = pool.from('hi');
  const letters = stream(workers, { word }, { name: 'spell', allocator: pool, capacity: 1 });
  same(consume(await readAll(letters, { allocator: pool })), 'hi!');
  await workers.destroy();
}

async function diagnosis(pool: Allocator): Promise<void> {
  const sampled = new CachedAllocator({ name: 'sampled', leakDetection: 'sampled' });
  ok([pool, sampled].every((allocator) => allocators().includes(allocator)));
  const before = sampled.snapshot();
  using _large = sampled.allocateUnsafe(4 * MIB);
  const [{ estimatedBytes, cached }] = diffSnapshots(before, sampled.snapshot()).sites;
  same([sampled.leaks()[0].estimatedBytes, estimatedBytes, cached], [4 * MIB, 4 * MIB, undefined]);

  await checkFailures((allocator) => {
    using _first = allocator.allocate(1);
    using _second = allocator.allocate(2);
  });
  const leaky = (allocator: Allocator): void => {
    for (const buffer of [allocator.allocate(1), allocator.allocate(2)]) buffer.release();
  };
  await rejects(checkFailures(leaky), coded('ERR_LEAKED'));
}

// The command and the snapshot signal need a second process, which not every platform that runs this can start.
async function main(): Promise<void> {
  // In place of the listener that prints them.
  process.removeAllListeners('warning');
  process.on('warning', (warning: NodeJS.ErrnoException) => warnings.push(warning.code));
  const pool = new CachedAllocator({ maxBytes: MIB, leakDetection: 'all' });
  for (const part of [copies, ownMemory, stacking, caching, channelEnds, tasks, diagnosis]) await part(pool);
  assertNoLeaks(pool);
  console.log('all is as released');
}

if (isMainThread) void main();
