import { MIB, simple } from '../support/allocators.js';
import { expect } from '../support/expect.js';

describe('memory pressure', () => {
  it('that the system refuses does not fail an allocation', () => {
    const allocator = simple();
    const { allocUnsafeSlow } = Buffer;
    let refusals = 0;
    Buffer.allocUnsafeSlow = () => {
      refusals++;
      throw new RangeError('Array buffer allocation failed');
    };
    try {
      allocator.allocate(MIB).release();
    } finally {
      Buffer.allocUnsafeSlow = allocUnsafeSlow;
    }
    expect(refusals).to.equal(1);
  });
});
