import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from '../support/expect.js';
import { node, ROOT, scratchFolder } from '../support/threads.js';

/** Each is one change to the compiled source, the scene that shows it, and the rule that it breaks. */
const PLANTED_BUGS = {
  'recovery trusts a count that a kill interrupted': [
    'lib/ownership/record-table.js',
    'this.distrustCount(chunk);',
    ';',
    'two holders',
    /memory was lost/,
  ],
  'a share leaves the version of an uncounted chunk alone': [
    'lib/ownership/record-table.js',
    ': this.newVersion();',
    ': seen;',
    'two holders and no count',
    /freed|two owners|could be resized/,
  ],
  'dissolving closes chunks without a swap': [
    'allocators/cached/slab-table.js',
    'if (swap(this.chunks, chunk, free,',
    'if (!storeWord(this.chunks, chunk,',
    'an empty slab that both have hints to',
    /freed|owner/,
  ],
  'a claim ignores the size class in a free word': [
    'allocators/cached/bin.js',
    'lease.chunk, this.free, this.held',
    'lease.chunk, (this.chunks[lease.chunk] & ~7) | 1, this.held',
    'stale hints',
    /owner|freed|lost/,
  ],
  'a holder is named by its seat alone': [
    'lib/threads/seat-table.js',
    '(threadId % INCARNATIONS) * MAX_THREADS + seat',
    'seat',
    'a dead thread',
    /freed|two owners/,
  ],
  'recovery does not fire the wake signal': [
    'lib/ownership/store.js',
    'this.repair(dead.holder);\n        this.wakeSignal.fire();',
    'this.repair(dead.holder);',
    'a handle in flight',
    /not woken/,
  ],
  'a record keeps its serial number': [
    'lib/ownership/record-fields.js',
    'return ++this.fields',
    'return this.fields',
    'a handle in flight',
    /twice|freed|lost/,
  ],
};

async function check(...args) {
  const { stdout, stderr } = await node(['test/checker/exhaustive/main.js', ...args], {
    env: { ...process.env, NODE_V8_COVERAGE: '' },
  });
  expect(stderr).to.equal('');
  return JSON.parse(stdout);
}

describe('the ownership protocol, step by step', function () {
  this.timeout(240_000);

  it('keeps every rule with a kill or a rival at each step', async () => {
    const { schedules, violation } = await check('--stride', '29');
    expect(violation, JSON.stringify(violation)).to.equal(undefined);
    expect(schedules).to.be.above(20_000);
  });

  for (const [bug, [file, right, wrong, scene, rule]] of Object.entries(PLANTED_BUGS)) {
    it(`fails when ${bug}`, async () => {
      const build = scratchFolder();
      for (const folder of ['lib', 'allocators'])
        cpSync(join(ROOT, 'build', folder), join(build, folder), { recursive: true });
      writeFileSync(join(build, 'package.json'), '{ "type": "module" }');
      const source = readFileSync(join(build, file), 'utf8');
      expect(source.split(right)).to.have.length(2);
      writeFileSync(join(build, file), source.replace(right, wrong));
      const { violation } = await check('--build', build, '--scene', scene, '--stride', '997');
      expect(violation?.rule).to.match(rule);
    });
  }
});

describe('the stress run', () => {
  it('loses nothing while real workers are killed at random', async () => {
    const { status, stdout, stderr } = await node(
      ['build/scripts/stress/main.js', '--seed', '7', '--kills', '40'],
      {
        env: { ...process.env, NODE_V8_COVERAGE: '' },
      },
    );
    expect(status, stderr).to.equal(0);
    expect(stdout).to.match(/4\d kills/);
    expect(Number(/(\d+) holds reclaimed/.exec(stdout)[1])).to.be.above(0);
  });
});
