import { IoBuffer } from 'slabpool';
import { bufferOf, cached, dirtyPool, EVERY_KIND, KIB, own } from '../support/allocators.js';
import { expect, hexOf, stateOf, throwsCode } from '../support/expect.js';

function expanding(allocator, size) {
  const buffer = own(allocator.allocate(size));
  buffer.autoExpand = true;
  return buffer;
}

describe('resizing', () => {
  for (const [kind, make] of EVERY_KIND) {
    it(`grows and shrinks within the ${kind} allocator, and returns what it leaves`, () => {
      const allocator = make();
      const buffer = expanding(allocator, 16);
      for (let index = 0; index < 25_000; index++) buffer.putInt(index);
      expect(stateOf(buffer)).to.deep.equal([100_000, 100_000, 131_072, -1]);
      expect(allocator.stats().allocations).to.be.below(15);
      buffer.flip().mark().limit = 12;
      expect(stateOf(buffer.shrink())).to.deep.equal([0, 12, 16, -1]);
      expect(hexOf(buffer)).to.equal('00000000000000010000000200000000');
      expect(allocator.owns(buffer)).to.equal(true);
      expect(allocator.stats().liveBuffers).to.equal(1);
      expect(allocator.stats().liveBytes).to.be.at.most(64);
    });
  }

  it('compacts to twice what remains under autoShrink, unless the memory is shared', () => {
    const buffer = expanding(dirtyPool(), 8).fill(1, 1020).putInt(7).flip();
    buffer.autoShrink = true;
    const slice = buffer.skip(1010).slice();
    expect(stateOf(buffer.compact())).to.deep.equal([14, 1024, 1024, -1]);
    slice.release();
    expect(stateOf(buffer.flip().skip(8).compact())).to.deep.equal([6, 16, 16, -1]);
    expect(hexOf(buffer)).to.equal('01010000000700000000000000000000');
  });

  it("shows no earlier owner's bytes in the slack of a chunk, or after growth", () => {
    const buffer = expanding(dirtyPool(), 3);
    for (const grow of [
      () => buffer.skip(10),
      () => buffer.expand(50),
      () => buffer.put(700, 0),
      () => (buffer.limit = 5000),
    ]) {
      grow();
      expect(hexOf(buffer)).to.match(/^0+$/);
    }
    buffer.sweep(9).limit = 2;
    buffer.shrink().capacity = 64;
    expect(hexOf(buffer)).to.equal('0909'.padEnd(128, '0'));
  });

  it('waits for slices and handles to go', () => {
    const buffer = own(cached().allocate(8));
    const slice = buffer.slice();
    throwsCode('ERR_NOT_RESIZABLE', () => buffer.expand(9));
    throwsCode('ERR_NOT_RESIZABLE', () => (slice.autoExpand = true));
    const handle = slice.transfer();
    throwsCode('ERR_NOT_RESIZABLE', () => (buffer.capacity = 9));
    IoBuffer.revoke(handle);
    expect(own(IoBuffer.receive(buffer.expand(100).transfer())).expand(1000).capacity).to.equal(1000);
  });

  it('changes nothing when the pool is too full to grow, and can still shrink', () => {
    const buffer = expanding(dirtyPool(4 * KIB), 4 * KIB)
      .sweep(5)
      .skip(4 * KIB - 1);
    throwsCode('ERR_POOL_EXHAUSTED', () => buffer.putInt(1));
    expect(stateOf(buffer)).to.deep.equal([4095, 4096, 4096, -1]);
    buffer.minimumCapacity = 4;
    buffer.autoShrink = true;
    expect(hexOf(buffer.compact())).to.equal('05000000');
  });

  it('copies its own bytes even when that makes it move', () => {
    const buffer = own(bufferOf(cached(), 'ab'.repeat(100)));
    buffer.autoExpand = true;
    const view = buffer.bytes();
    expect(buffer.skip(200).putBytes(view).flip().getString()).to.equal('ab'.repeat(200));
  });

  it('rounds capacities as MINA does', () => {
    expect([0, 1, 3, 64, 65, 2 ** 30 + 1].map(IoBuffer.normalizeCapacity)).to.deep.equal([
      0,
      1,
      4,
      64,
      128,
      2 ** 31 - 1,
    ]);
  });
});
