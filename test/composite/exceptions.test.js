import {
  ByteStream,
  CompositeBuffer,
  CompositeReader,
  CompositeWriter,
  IoBuffer,
  SimpleAllocator,
} from 'slabpool';
import { bufferOf, cached, own } from '../support/allocators.js';
import { expect, rejection } from '../support/expect.js';

/** Calls `attempt` with ever more stack, from none, so that it overflows at each of its steps in turn. */
function atEveryDepth(attempt) {
  let successes = 0;
  const descend = () => {
    try {
      descend();
    } catch {}
    if (successes >= 3) return;
    attempt();
    successes++;
  };
  // Compiling a function takes far more stack than calling it, and would hide the steps.
  for (let round = 0; round < 20; round++) attempt();
  descend();
}

describe('a stack overflow at any step', () => {
  // It can leak a buffer, so the allocators here are not checked.
  const piece = () => IoBuffer.wrap(Buffer.alloc(300, 1));

  it('leaves a stream with only what was written', () => {
    const allocator = new SimpleAllocator();
    const stream = new ByteStream({ allocator });
    const [held, bytes] = [piece(), Buffer.alloc(300, 1)];
    atEveryDepth(() => stream.putInt(0x01010101));
    atEveryDepth(() => stream.append(bytes));
    atEveryDepth(() => stream.append(held).put(1));
    atEveryDepth(() => stream.skip(1).append(held).skip(299));
    expect(new Set(stream.append(bytes).getBytes(stream.available))).to.eql(new Set([1]));
  });

  it('leaves a composite whole', () => {
    const composite = new CompositeBuffer();
    const part = piece();
    const reader = new CompositeReader(composite, { autoFree: true });
    atEveryDepth(() => reader.append(part).skip(300));
    atEveryDepth(() => composite.addFirst(part));
    atEveryDepth(() => composite.addLast(part).removeLast());
    atEveryDepth(() => composite.addLast(part).removeTo(composite.first + 300));
    const lengths = composite.buffers().reduce((sum, buffer) => sum + buffer.remaining, 0);
    expect([lengths, composite.equals(Buffer.alloc(lengths, 1))]).to.eql([composite.length, true]);
  });

  it('leaves a buffer within its bounds, and past only what was written', () => {
    const buffer = Object.assign(IoBuffer.allocate(1, { direct: false }), { autoExpand: true });
    const bytes = Buffer.alloc(300, 1);
    atEveryDepth(() => buffer.putBytes(bytes));
    atEveryDepth(() => buffer.putString('\x01'.repeat(40)));
    atEveryDepth(() => buffer.fill(1, 200));
    atEveryDepth(() => buffer.putMediumInt(0x010101));
    expect(new Set(buffer.flip().getBytes(buffer.remaining))).to.eql(new Set([1]));
  });
});

describe('an exception', () => {
  it('from a flusher leaves the writer working', () => {
    const flushed = [];
    const flusher = (bytes) => {
      if (flushed.push(own(bytes).cursor().getText()) === 1) throw new Error('full');
    };
    const writer = new CompositeWriter(own(new CompositeBuffer()), {
      allocator: cached(),
      chunkBytes: 2,
      flusher,
      autoFlush: true,
    });
    expect(() => writer.putString('abc')).to.throw('full');
    writer.putString('de').flush();
    expect(flushed.join('')).to.equal('abcde');
  });

  it("from one reader's listener does not strand another reader", async () => {
    const stream = own(new ByteStream());
    const writable = stream.asWritable();
    const [first, second] = [stream.asReadable(), stream.asReadable()];
    first.on('data', () => expect.fail('listener'));
    await new Promise(setImmediate);
    const rest = second.toArray();
    await new Promise(setImmediate);
    const listeners = process.listeners('uncaughtException');
    process.removeAllListeners('uncaughtException');
    try {
      await new Promise((resolve) => {
        process.once('uncaughtException', resolve);
        writable.write('a');
      });
    } finally {
      for (const listener of listeners) process.on('uncaughtException', listener);
    }
    first.destroy();
    writable.end('b');
    expect((await rest).join('')).to.equal('b');
  });

  it('reaches a write that is waiting when its stream is destroyed', async () => {
    const stream = own(new ByteStream({ maxBytes: 1 }));
    stream.asReadable();
    const writable = stream.asWritable();
    const loan = own(bufferOf(cached(), 'abc')).lend((bytes, done) => writable.write(bytes, done));
    writable.destroy();
    await rejection(loan, 'ERR_STREAM_CLOSED');
  });
});
