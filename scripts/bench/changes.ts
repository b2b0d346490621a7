/** The cache's newer calls, each against the older calls that it stands for. */
import { CachedAllocator, SharedCache } from 'slabpool';
import { KEYS, keysOf, scriptOf } from './cache-keys.js';
import { type Contestant, cost, type Row, race, sink, speedUp } from './harness.js';

const keys = keysOf(KEYS);

function calling(call: (key: string) => unknown): Contestant {
  const nextKey = scriptOf(keys);
  return (count) => {
    for (let left = count; left > 0; left--) call(nextKey());
  };
}

export async function* changes(): AsyncGenerator<Row> {
  using cache = new SharedCache({ maxBytes: 2 ** 26 });
  for (const key of keys) cache.set(key, key.padEnd(256));
  const texts = [
    calling((key) => {
      sink.value = cache.getText(key)?.length ?? 0;
    }),
    calling((key) => {
      const value = cache.get(key);
      sink.value = value?.getText().length ?? 0;
      value?.release();
    }),
  ];
  yield speedUp('cache getText, 256 B', 'get, getText and release', await race(texts), 1.3);

  const nextKey = scriptOf(keys);
  const load = (): never => {
    throw new Error('a key is missing');
  };
  const hits: Contestant[] = [
    async (count) => {
      for (let left = count; left > 0; left--) (await cache.fetch(nextKey(), load))?.release();
    },
    async (count) => {
      for (let left = count; left > 0; left--) (await cache.get(nextKey()))?.release();
    },
  ];
  yield speedUp('a cache fetch that hits', 'an awaited get', await race(hits), 0.8);

  cache.clear();
  let number = 0;
  const counts = [
    calling((key) => cache.increment(key)),
    calling((key) => cache.set(key, `${number++ & 1023}`)),
  ];
  yield speedUp('cache increment', 'set of the same text', await race(counts), 0.7);

  const reads = [undefined, 'off' as const].map((leakDetection): Contestant => {
    const large = new SharedCache({ maxBytes: 2 ** 24, allocator: new CachedAllocator({ leakDetection }) });
    large.set('large', new Uint8Array(2 ** 22));
    return (count) => {
      for (let left = count; left > 0; left--) large.get('large')?.release();
    };
  });
  yield cost('cache get of 4 MiB, which leak sampling has picked', "the level 'off'", await race(reads), 1.2);
}
