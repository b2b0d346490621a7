import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readdirSync, readFileSync, rmdirSync, statSync } from 'node:fs';
import { basename, join } from 'node:path';
import { createInterface } from 'node:readline';
import { allocators } from 'slabpool/diagnostics';
import { cleanups, EVERY_KIND } from '../support/allocators.js';
import { expect } from '../support/expect.js';
import { skipOnWindows } from '../support/skip.js';
import { inProcess, node, ROOT, scratchFolder } from '../support/threads.js';

const LOAD = `const { CachedAllocator } = require(${JSON.stringify(join(ROOT, 'dist/index.cjs'))});`;
const withSignal = (name) => ({ ...process.env, SLABPOOL_SNAPSHOT_SIGNAL: name });

describe('allocators()', () => {
  it('lists each kind once', () => {
    const made = EVERY_KIND.map(([, make]) => make());
    expect(allocators().filter((it) => made.includes(it))).to.have.ordered.members(made);
  });

  it('keeps none alive', async () => {
    const program = `${LOAD} const { allocators } = require('slabpool/diagnostics');
      globalThis.kept = new CachedAllocator({ name: 'kept' });
      (() => void new CachedAllocator({ name: 'dropped' }).share())();
      const names = () => console.log(allocators().map((it) => it.name).join());
      names();
      setImmediate(() => (gc(), names()));`;
    expect((await node(['--expose-gc', '-e', program])).stdout).to.equal('kept,dropped\nkept\n');
  });

  it('has a stand-in for a pool that was dropped here, for as long as a worker uses it', async () => {
    const outcome = await inProcess(async ({ SharedCache, spawn, once, collect, load }) => {
      const { allocators } = await load('slabpool/diagnostics');
      const leak = ({ SharedCache, data, post, block }) => {
        const cache = SharedCache.attach(data);
        cache.set('key', new Uint8Array(1024));
        block(cache.get('key'), post('leaked'));
      };
      const worker = (() => spawn(leak, new SharedCache({ name: 'pages', maxBytes: 4096 }).share()))();
      await once(worker, 'message');
      await collect();
      const codeOf = (call) =>
        Promise.resolve()
          .then(call)
          .catch((error) => error.code);
      const during = await Promise.all(
        allocators().map(async (it) => [
          it.name,
          it.snapshot().leaks[0].bytes,
          it.trim(),
          await codeOf(() => it.allocate(1)),
          await codeOf(() => it.share()),
        ]),
      );
      await worker.terminate();
      return { during, after: allocators().length };
    });
    expect(outcome).to.deep.include({
      during: [['pages', 1024, 0, 'ERR_WRONG_THREAD', 'ERR_WRONG_THREAD']],
      after: 0,
    });
  });
});

describe('a snapshot', () => {
  it('needs no heap for each of the entries of a cache', async () => {
    const program = `const { SharedCache } = require('slabpool');
      const cache = new SharedCache({ maxBytes: 2 ** 29 });
      for (let key = 0; key < 300000; key++) cache.set('key ' + key, 'value');
      console.log(cache.allocator.snapshot().leaks.reduce((sum, row) => sum + row.count, 0));`;
    const { stdout, stderr } = await node(['--max-old-space-size=24', '-e', program]);
    expect(stdout, stderr).to.equal('300000\n');
  });
});

describe('SLABPOOL_SNAPSHOT_SIGNAL', () => {
  beforeEach(function () {
    skipOnWindows(this.currentTest, 'it has no SIGUSR2');
  });

  /** The program runs until its input ends. */
  async function start(cwd, more) {
    const program = `${LOAD} globalThis.kept = new CachedAllocator({ name: 'uploads' }).allocate(1024);
      process.stdin.resume(); console.log('ready');`;
    const child = spawn(process.execPath, ['-e', program], {
      cwd,
      env: { ...withSignal('SIGUSR2'), ...more },
    });
    cleanups.push(() => child.kill());
    const lines = createInterface(child.stderr)[Symbol.asyncIterator]();
    await once(child.stdout, 'data');
    return {
      ask: async () => child.kill('SIGUSR2') && (await lines.next()).value,
      end: () => child.stdin.end() && once(child, 'exit'),
    };
  }

  it('writes a new private file for each signal, names it, and lets the process end', async () => {
    const folder = scratchFolder();
    const { ask, end } = await start(folder);
    const paths = [await ask(), await ask()].map(
      (line) => /^slabpool: saved snapshots in (.*)/.exec(line)[1],
    );
    expect(readdirSync(folder).sort()).to.deep.equal(paths.map((path) => basename(path)));
    for (const path of paths) {
      expect(basename(path)).to.match(/^slabpool-.*\.json$/);
      expect(statSync(path).mode & 0o777).to.equal(0o600);
      const snapshots = JSON.parse(readFileSync(path, 'utf8'));
      expect(snapshots.map(({ name, stats }) => [name, stats.liveBytes])).to.deep.equal([['uploads', 1024]]);
    }
    expect(await end()).to.deep.equal([0, null]);
  });

  it('writes in SLABPOOL_SNAPSHOT_DIR, which it makes', async () => {
    const [cwd, folder] = [scratchFolder(), join(scratchFolder(), 'new', 'folder')];
    const { ask } = await start(cwd, { SLABPOOL_SNAPSHOT_DIR: folder });
    expect(await ask()).to.include(folder);
    expect([readdirSync(cwd).length, readdirSync(folder).length]).to.deep.equal([0, 1]);
  });

  it('carries on when the write fails', async () => {
    const folder = join(scratchFolder(), 'gone');
    mkdirSync(folder);
    const { ask, end } = await start(folder);
    rmdirSync(folder);
    expect(await ask()).to.match(/^slabpool: could not save snapshots: ENOENT/);
    expect(await end()).to.deep.equal([0, null]);
  });

  it('warns of what is no signal, or cannot be caught', async () => {
    for (const name of ['USR2', 'SIGKILL', 'exit']) {
      const { status, stderr } = await node(['-e', LOAD], { env: withSignal(name) });
      expect(status).to.equal(0);
      expect(stderr).to.match(new RegExp(`SLABPOOL_BAD_SIGNAL.*"${name}"`));
    }
  });
});
