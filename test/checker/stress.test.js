import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from '../support/expect.js';
import { node, ROOT, scratchFolder } from '../support/threads.js';
import { replaceOnce } from './mutate.js';

describe('the stress run', () => {
  const stress = (cwd, ...args) =>
    node(['build/scripts/stress/main.js', '--seed', '7', ...args], {
      cwd,
      env: { ...process.env, NODE_V8_COVERAGE: '' },
    });

  it('loses nothing while real workers are killed at random', async () => {
    const { status, stdout, stderr } = await stress(ROOT, '--kills', '40');
    expect(status, stderr).to.equal(0);
    expect(stdout).to.match(/4\d kills/);
    for (const total of [
      'holds reclaimed',
      'items delivered',
      'cache hits',
      'evictions',
      'moves',
      'loads',
      'waits',
    ]) {
      expect(Number(new RegExp(`(\\d+) ${total}`).exec(stdout)[1]), total).to.be.above(0);
    }
  });

  it('loses nothing in dirty memory that was brought, and touches nothing beside it', async () => {
    const { status, stdout, stderr } = await stress(ROOT, '--kills', '20', '--brought');
    expect(status, stderr).to.equal(0);
    expect(stdout).to.match(/2\d kills.*\n0 MiB purged/s);
  });

  for (const [bug, [right, wrong, finding]] of Object.entries({
    'nobody is notified': ['Atomics.notify(words, index);', '', /hung/],
    'every new slab is taken to be zero': ['return isPristine;', 'return true;', /notZeroed/],
  })) {
    it(`fails when ${bug}`, async () => {
      const copy = scratchFolder();
      for (const path of ['package.json', 'dist', 'build/scripts', 'build/lib', 'build/allocators'])
        cpSync(join(ROOT, path), join(copy, path), { recursive: true });
      const core = join(copy, 'dist/core.cjs');
      writeFileSync(core, replaceOnce(readFileSync(core, 'utf8'), right, wrong));
      const { status, stderr } = await stress(
        copy,
        '--kills',
        '3',
        '--hang-ms',
        finding.test('hung') ? '2000' : '60000',
      );
      expect(status).to.equal(1);
      expect(stderr).to.match(finding);
    });
  }
});
