import { expect } from '../support/expect.js';
import { check, replaceOnce, withChange } from './mutate.js';
import { PLANTED_BUGS } from './planted-bugs.js';
import { SCHEDULES, scenes, topics } from './runs.js';

/** Each check is a process that uses one core, so two run at a time, in the order of their tests. */
const LANES = 2;
const CACHE_SCENES = '^(a cache|a move|an expiry|a change|a load)';
const SCENES = { caches: CACHE_SCENES, 'pools and channels': `^(?!${CACHE_SCENES})` };
const queued = [];

function proof(title, check) {
  const { length: index } = queued;
  queued.push({ check });
  it(title, () => queued[index].done);
}

function startProofs() {
  let next = 0;
  for (const each of queued) {
    each.done = new Promise((resolve, reject) => Object.assign(each, { resolve, reject }));
    each.done.catch(() => {});
  }
  const work = async () => {
    for (let each = queued[next++]; each; each = queued[next++])
      await each.check().then(each.resolve, each.reject);
  };
  for (let lane = 0; lane < LANES; lane++) void work();
}

describe('the ownership protocol, step by step', function () {
  // The checkers bound themselves by steps, so a busy machine changes no verdict.
  this.timeout(0);
  before(startProofs);

  for (const [topic, pattern] of Object.entries(SCENES)) {
    proof(`keeps every rule of ${topic}, with a kill or a rival at each step`, async () => {
      const { schedules, violation } = await check(...scenes(pattern));
      expect(violation, JSON.stringify(violation)).to.equal(undefined);
      expect(schedules).to.be.above(5000);
    });
  }

  proof('keeps every rule while four threads alternate and die at random', async () => {
    const { schedules, violation, ...totals } = await check('random', '--schedules', '3000');
    expect(violation, JSON.stringify(violation)).to.equal(undefined);
    expect(schedules).to.equal(3000);
    for (const [name, total] of Object.entries(totals)) expect(total, name).to.be.above(1000);
  });

  // A race within one topic shows far sooner when all four threads keep to it.
  for (const names of ['memory', 'memory,purging', 'sharing', 'channels', 'cache', 'changes', 'loads']) {
    proof(`keeps every rule while they keep to ${names}`, async () => {
      const { schedules, violation } = await check(...topics(names));
      expect(violation, JSON.stringify(violation)).to.equal(undefined);
      expect(schedules).to.equal(SCHEDULES);
    });
  }

  proof("keeps every rule of the cache when threads also switch between a look's loads", async () => {
    const { schedules, violation } = await check(
      'random',
      '--topics',
      'cache,changes,loads',
      '--arch',
      'arm64',
      '--schedules',
      '1000',
    );
    expect(violation, JSON.stringify(violation)).to.equal(undefined);
    expect(schedules).to.equal(1000);
  });

  if (process.env.SKIP_PLANTED_BUGS) return;
  for (const [bug, [file, right, wrong, [checker, ...args], rule]] of Object.entries(PLANTED_BUGS)) {
    proof(`fails when ${bug}`, async () => {
      const plant = (source) => replaceOnce(source, right, wrong);
      const { violation } = await withChange(file, plant, (build) =>
        check(checker, '--build', build, ...args),
      );
      expect(violation?.rule).to.match(rule);
    });
  }
});
