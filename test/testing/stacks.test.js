import { Allocator, IoBuffer } from 'slabpool';
import { cached, own } from '../support/allocators.js';
import { expect } from '../support/expect.js';
import { node } from '../support/threads.js';

/** The stack of the one buffer that `allocate` leaves live. */
function stackOf(allocate) {
  const allocator = cached({ leakDetection: 'all' });
  IoBuffer.setAllocator(allocator);
  own(allocate());
  return allocator.leaks()[0].stack.split('\n');
}

describe("a leak's stack", () => {
  it("has twelve frames from the user's line, however deep in the library the allocation was", () => {
    function writer() {
      const buffer = Object.assign(IoBuffer.allocate(1), { autoExpand: true });
      buffer.asWritable().write(Buffer.alloc(1000));
      return buffer;
    }
    const descend = (levels) => (levels === 0 ? writer() : descend(levels - 1));
    const frames = stackOf(() => descend(20));
    expect(frames.map((frame) => frame.trim().split(' ')[1])).to.deep.equal([
      'writer',
      ...new Array(11).fill('descend'),
    ]);
  });

  it("goes on past a custom allocator's obtain to its caller", () => {
    const pool = cached({ leakDetection: 'all' });
    const stacked = Object.assign(new (class extends Allocator {})({ upstream: pool }), {
      obtain: (size) => own(pool.allocate(size)).bytes(),
      recycle() {},
    });
    (function caller() {
      own(stacked.from('text'));
    })();
    expect(pool.leaks()[0].stack).to.match(/^.*obtain.*\n +at caller /);
  });

  it("comes from the program's own formatter, which is left as it was", () => {
    const { prepareStackTrace, stackTraceLimit } = Error;
    const formatter = (_, frames) => `\n${frames[0].getFunctionName()}`;
    const named = () => IoBuffer.allocate(1);
    try {
      for (const [hook, top] of [
        [formatter, /^named$/],
        [undefined, /^ {4}at named \(/],
      ]) {
        Error.prepareStackTrace = hook;
        expect(stackOf(named)[0]).to.match(top);
        expect([Error.prepareStackTrace, Error.stackTraceLimit]).to.deep.equal([hook, stackTraceLimit]);
      }
    } finally {
      Error.prepareStackTrace = prepareStackTrace;
    }
  });

  it("starts at the user's line under --frozen-intrinsics", async () => {
    const program = `const { allocator } = (function mine() { return require('slabpool').IoBuffer.allocate(1); })();
      console.log(allocator.leaks()[0].stack);`;
    const { stdout } = await node(['--frozen-intrinsics', '-e', program], { env: { SLABPOOL_LEAKS: 'all' } });
    expect(stdout).to.match(/^ {4}at mine /);
  });
});
