import { readFileSync } from 'node:fs';
import { diffSnapshots } from 'slabpool/diagnostics';
import { cached } from '../support/allocators.js';
import { expect } from '../support/expect.js';

const stored = (release) =>
  JSON.parse(readFileSync(new URL(`../fixtures/stored/snapshot-${release}.json`, import.meta.url), 'utf8'));
const at = (name, place) => `    at ${name} (file:///app/server.js:${place})`;

const HANDLE = {
  stack: at('handle', '12:30'),
  references: [
    { kind: 'derived', count: 5, threadId: 0, stack: at('readTag', '31:15') },
    { kind: 'acquired', count: 2, threadId: 0, stack: at('keep', '40:10') },
  ],
};
const UPLOAD = {
  stack: at('upload', '20:24'),
  references: [
    { kind: 'component', count: 1, threadId: 0, stack: at('join', '47:10') },
    { kind: 'received', count: 1, threadId: 0, stack: at('take', '55:19') },
  ],
};

describe('a snapshot that the second release saved', () => {
  it('is read whole, with its references', () => {
    expect(diffSnapshots(cached().snapshot(), stored(2))).to.deep.equal({
      liveBuffers: 6,
      liveBytes: 9216,
      sites: [
        { count: 5, bytes: 5120, ...HANDLE },
        { count: 1, bytes: 4096, ...UPLOAD },
      ],
      sizeClasses: [
        { size: 1024, count: 5, bytes: 5120 },
        { size: 4096, count: 1, bytes: 4096 },
      ],
    });
  });

  it("shows what grew since the first release's, which has no references", () => {
    expect(diffSnapshots(stored(1), stored(2))).to.deep.equal({
      liveBuffers: 3,
      liveBytes: 6144,
      sites: [
        { count: 1, bytes: 4096, ...UPLOAD },
        { count: 2, bytes: 2048, ...HANDLE },
      ],
      sizeClasses: [
        { size: 4096, count: 1, bytes: 4096 },
        { size: 1024, count: 2, bytes: 2048 },
      ],
    });
  });

  it('is read as the earlier of two', () => {
    const noGrowth = { sites: [], sizeClasses: [] };
    expect(diffSnapshots(stored(2), stored(1))).to.deep.equal({
      liveBuffers: -3,
      liveBytes: -6144,
      ...noGrowth,
    });
    expect(diffSnapshots(stored(2), stored(2))).to.deep.equal({ liveBuffers: 0, liveBytes: 0, ...noGrowth });
  });
});

describe('a snapshot that the third release saved', () => {
  it('is read whole, with its estimates and what a cache keeps', () => {
    const MIB = 2 ** 20;
    expect(diffSnapshots(cached({ leakDetection: 'sampled' }).snapshot(), stored(3))).to.deep.equal({
      liveBuffers: 66,
      liveBytes: 8 * MIB,
      sites: [
        { count: 5, bytes: 5 * 65_536, estimatedBytes: 4 * MIB, stack: at('handle', '7:36') },
        { count: 59, bytes: 59 * 65_536, estimatedBytes: 0 },
        { count: 2, bytes: 4 * MIB, estimatedBytes: 4 * MIB, stack: at('remember', '6:30'), cached: true },
      ],
      sizeClasses: [
        { size: 65_536, count: 64, bytes: 4 * MIB },
        { size: 2 * MIB, count: 2, bytes: 4 * MIB },
      ],
    });
  });
});
