/** Takes one step, and prints which of Node's modules and of slabpool's files that loaded. */
const { basename } = require('node:path');
const { isMainThread, parentPort, Worker } = require('node:worker_threads');

const step = process.argv[2];
const piscina = step === 'task' && isMainThread ? require('piscina') : undefined;
const addons = [];
const { dlopen } = process;
process.dlopen = (module, path) => addons.push(path) && dlopen(module, path);
// Node itself loads node:net for these, when a worker starts.
void [process.stdout, process.stderr];
const before = new Set(process.moduleLoadList);
const slabpool = require('slabpool');

function loaded() {
  const fresh = process.moduleLoadList.filter((it) => !before.has(it));
  return {
    builtIns: fresh.flatMap((it) => /^NativeModule ((?!internal).*|internal.deps.*)/.exec(it)?.[1] ?? []),
    files: [...Object.keys(require.cache).filter((path) => /dist.\w+\.cjs$/.test(path)), ...addons].map(
      (it) => basename(it),
    ),
  };
}

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

const STEPS = {
  async pool() {
    new slabpool.CachedAllocator({ purgeAfterMs: 1e9 }).allocate(64).release();
    // The purger's first pass is due before this ends.
    await sleep(100);
    return loaded();
  },
  async task() {
    const pool = new piscina.Piscina({ filename: __filename, maxThreads: 1 });
    const buffer = new slabpool.CachedAllocator({ purgeAfterMs: 1e9 }).allocate(64);
    return [await require('slabpool/piscina').run(pool, buffer), loaded()];
  },
  async purge() {
    await new Promise((resolve) => new Worker(__filename, { argv: [step] }).once('message', resolve));
    return loaded();
  },
  async parts() {
    for (const path of Object.keys(require.cache)) delete require.cache[path];
    const cache = new slabpool.SharedCache({ maxBytes: 4096 });
    const channel = new slabpool.Channel({ allocator: cache.allocator });
    cache.set('key', 'value');
    channel.trySend(cache.get('key'), { transfer: true });
    const buffers = [cache.get('key'), channel.tryReceive(), await slabpool.readAll(['text'])];
    return { ...loaded(), results: buffers.map((it) => it instanceof slabpool.IoBuffer) };
  },
};

async function awaitPurge() {
  const allocator = new slabpool.CachedAllocator({ purgeAfterMs: 0 });
  allocator
    .allocate(2 ** 20)
    .sweep(1)
    .release();
  while (allocator.stats().purgedBytes === 0) await sleep(1);
  parentPort.postMessage('purged');
}

if (isMainThread) STEPS[step]().then((result) => console.log(JSON.stringify(result)));
else if (step === 'purge') awaitPurge();
else module.exports = require('slabpool/piscina').task(loaded);
