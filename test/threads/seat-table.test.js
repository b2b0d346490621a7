import { Ledger } from '../../build/lib/layout/ledger.js';
import { SeatTable } from '../../build/lib/threads/seat-table.js';
import { expect, throwsCode } from '../support/expect.js';

describe('threads', () => {
  it('are seated 1,024 at once and without limit over time, with a clear error past that', () => {
    const ledger = Ledger.create({
      kind: 'custom',
      name: 'seats',
      leakDetection: 'off',
      maxBytes: 0,
      chunks: 0,
      extraPlan: {},
    });
    const seat = (threadId, lineage = []) => new SeatTable(ledger, { threadId, lineage });
    const holders = new Set(Array.from({ length: 1024 }, (_, threadId) => seat(threadId).holder));
    expect(throwsCode('ERR_LIMIT_REACHED', () => seat(1024)).message).to.include('1024 threads');
    const main = seat(0);
    for (let threadId = 2 ** 30; threadId < 2 ** 30 + 200; threadId++) {
      main.vacate(main.list()[5]);
      holders.add(seat(threadId + 2000).holder);
    }
    expect(holders.size).to.equal(1224);
    throwsCode('ERR_LIMIT_REACHED', () => seat(5000, new Array(32).fill(1)));
  });
});
