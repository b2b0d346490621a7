import { join } from 'node:path';
import { expect } from '../support/expect.js';
import { inProcess, ROOT } from '../support/threads.js';

describe('where each worker has its own uptime, as on Bun and Deno', () => {
  it('an entry expires at one time for all threads, whatever is done to the wall clock', async () => {
    const look = ({ SharedCache, data, post }) => {
      const cache = SharedCache.attach(data);
      cache.set('from the worker', '', { ttlMs: 600_000 });
      post([...cache.keys()].sort());
    };
    const seen = await inProcess(
      async ({ SharedCache, spawn, once, data }) => {
        const cache = new SharedCache({ maxBytes: 4096 });
        cache.set('brief', '', { ttlMs: 600_000 });
        cache.set('long', '', { ttlMs: 7_200_000 });
        globalThis.skipAnHour();
        const [there] = await once(spawn(data, cache.share()), 'message');
        return { there, here: [...cache.keys()].sort() };
      },
      `${look}`,
      { NODE_OPTIONS: '--require ./test/support/own-clocks.cjs' },
    );
    const keys = ['from the worker', 'long'];
    expect(seen).to.deep.include({ there: keys, here: keys });
  });
});

describe('in a vm context, as some test runners load it', () => {
  it('a wait takes a signal, and leaves no listener on it', async () => {
    const outcome = await inProcess(
      async ({ load, data: entry }) => {
        const [vm, fs, { createRequire }, { getEventListeners }] = await Promise.all(
          ['vm', 'fs', 'module', 'events'].map((name) => load(`node:${name}`)),
        );
        const parsingContext = vm.createContext({ process, Buffer, performance, TextDecoder, TextEncoder });
        const modules = new Map();
        const inContext = (file) => {
          if (modules.has(file)) return modules.get(file);
          const [exports, outer] = [{}, createRequire(file)];
          const require = (name) => (name.startsWith('.') ? inContext(outer.resolve(name)) : outer(name));
          modules.set(file, exports);
          const names = ['exports', 'require', '__filename'];
          vm.compileFunction(fs.readFileSync(file, 'utf8'), names, { parsingContext })(
            exports,
            require,
            file,
          );
          return exports;
        };
        const { CachedAllocator, SharedCache } = inContext(entry);
        // A polyfill that comes after the library.
        vm.runInContext("Symbol.dispose ??= Symbol('dispose')", parsingContext);
        const [allocator, { signal }] = [new CachedAllocator({ maxBytes: 4096 }), new AbortController()];
        const all = allocator.allocate(4096);
        const waiting = allocator.allocateAsync(64, { signal });
        all.release();
        const isStored = new SharedCache({ maxBytes: 64, allocator }).set('key', await waiting, {
          transfer: true,
        });
        return { isStored, listeners: getEventListeners(signal, 'abort').length };
      },
      join(ROOT, 'dist/index.cjs'),
    );
    expect(outcome).to.include({ isStored: true, listeners: 0 });
  });
});
