import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from '../support/expect.js';
import { node, ROOT, scratchFolder } from '../support/threads.js';
import { check, withChange } from './mutate.js';
import { PLANTED_BUGS } from './planted-bugs.js';

function replaceOnce(source, right, wrong) {
  expect(source.split(right), right).to.have.length(2);
  return source.replace(right, wrong);
}

describe('the ownership protocol, step by step', function () {
  this.timeout(240_000);

  it('keeps every rule with a kill or a rival at each step', async () => {
    const { schedules, violation } = await check('exhaustive', '--stride', '29');
    expect(violation, JSON.stringify(violation)).to.equal(undefined);
    expect(schedules).to.be.above(20_000);
  });

  it('keeps every rule while four threads alternate and die at random', async () => {
    const { schedules, violation, ...totals } = await check('random', '--schedules', '1500');
    expect(violation, JSON.stringify(violation)).to.equal(undefined);
    expect(schedules).to.equal(1500);
    for (const [name, total] of Object.entries(totals)) expect(total, name).to.be.above(1000);
  });

  // A race within one topic shows far sooner when all four threads keep to it.
  for (const topics of ['memory', 'memory,purging', 'sharing', 'channels']) {
    it(`keeps every rule while they keep to ${topics}`, async () => {
      const { schedules, violation } = await check('random', '--topics', topics, '--schedules', '3000');
      expect(violation, JSON.stringify(violation)).to.equal(undefined);
      expect(schedules).to.equal(3000);
    });
  }

  it('plays the same schedule for the same seed', async () => {
    const play = () => check('random', '--seed', '5000', '--schedules', '30');
    expect(await play()).to.deep.equal(await play());
  });

  for (const [bug, [file, right, wrong, [checker, ...args], rule]] of Object.entries(PLANTED_BUGS)) {
    it(`fails when ${bug}`, async () => {
      const plant = (source) => replaceOnce(source, right, wrong);
      const { violation } = await withChange(file, plant, (build) =>
        check(checker, '--build', build, ...args),
      );
      expect(violation?.rule).to.match(rule);
    });
  }
});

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
    for (const total of ['holds reclaimed', 'items delivered', 'waits']) {
      expect(Number(new RegExp(`(\\d+) ${total}`).exec(stdout)[1]), total).to.be.above(0);
    }
  });

  for (const [bug, [right, wrong, finding]] of Object.entries({
    'nobody is notified': ['Atomics.notify(words, index);', '', /hung/],
    'every new slab is taken to be zero': ['return isPristine;', 'return true;', /notZeroed/],
  })) {
    it(`fails when ${bug}`, async () => {
      const copy = scratchFolder();
      for (const path of ['package.json', 'dist', 'build/scripts'])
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
