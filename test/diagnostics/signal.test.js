import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readdirSync, readFileSync, rmdirSync, statSync } from 'node:fs';
import { basename, join } from 'node:path';
import { createInterface } from 'node:readline';
import { allocators } from 'slabpool/diagnostics';
import { cleanups, EVERY_KIND } from '../support/allocators.js';
import { expect } from '../support/expect.js';
import { skipOnWindows } from '../support/skip.js';
import { node, ROOT, scratchFolder } from '../support/threads.js';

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
});

describe('SLABPOOL_SNAPSHOT_SIGNAL', () => {
  beforeEach(function () {
    skipOnWindows(this.currentTest, 'it has no SIGUSR2');
  });

  /** The program runs until its input ends. */
  async function start(cwd) {
    const program = `${LOAD} globalThis.kept = new CachedAllocator({ name: 'uploads' }).allocate(1024);
      process.stdin.resume(); console.log('ready');`;
    const child = spawn(process.execPath, ['-e', program], { cwd, env: withSignal('SIGUSR2') });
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
