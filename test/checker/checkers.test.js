/** A short run of each checker. `npm run test:proofs` has the long ones, and shows that they can fail. */
import { expect } from '../support/expect.js';
import { check } from './mutate.js';

describe('the ownership protocol, briefly', () => {
  it('keeps every rule while four threads alternate and die at random', async () => {
    const runs = await Promise.all(
      ['1', '100000'].map((seed) => check('random', '--seed', seed, '--schedules', '200')),
    );
    for (const { schedules, violation } of runs)
      expect({ schedules, violation }).to.deep.equal({ schedules: 200, violation: undefined });
  });

  it('plays the same schedule for the same seed', async () => {
    const play = () => check('random', '--seed', '5000', '--schedules', '30');
    const [first, second] = await Promise.all([play(), play()]);
    expect(first).to.deep.equal(second);
  });
});
