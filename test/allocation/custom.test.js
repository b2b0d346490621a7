import { Allocator, ByteStream, frames, IoBuffer, lines } from 'slabpool';
import { checked, custom, own } from '../support/allocators.js';
import { expect, rejection, throwsCode, until, warningsOf } from '../support/expect.js';
import { spawn } from '../support/threads.js';

const allocatorWith = (methods) => checked(Object.assign(new (class extends Allocator {})(), methods));

describe('a custom allocator', () => {
  it('recycles at once for a last release on its own thread', () => {
    const allocator = custom();
    const buffer = allocator.allocate(8);
    const slice = buffer.slice();
    buffer.release();
    expect(allocator.recycled).to.equal(0);
    slice.release();
    expect([allocator.recycled, allocator.out.size]).to.deep.equal([1, 0]);
  });

  it('finds what was returned without a look at each buffer that was ever shared', async () => {
    const allocator = custom();
    const buffers = Array.from({ length: 3000 }, () => allocator.allocate(8));
    for (const buffer of buffers) IoBuffer.receive(own(buffer).share()).release();
    const handles = [0, 31, 32, 1024, 2999].map((index) => buffers[index].transfer());
    const { store } = buffers[1]._lease.recycler;
    const done = new Int32Array(new SharedArrayBuffer(4));
    spawn(
      ({ IoBuffer, data: { handles, done } }) => {
        for (const handle of handles) IoBuffer.receive(handle).release();
        Atomics.store(done, 0, 1);
        Atomics.notify(done, 0);
      },
      { handles, done },
    );
    Atomics.wait(done, 0, 0);
    const visited = [];
    const { takeAll } = store.returned;
    store.returned.takeAll = (visit, level, index) =>
      takeAll.call(
        store.returned,
        level ? visit : (chunk) => visit(chunk, visited.push(chunk)),
        level,
        index,
      );
    for (let left = 100; left > 0; left--) allocator.allocate(8).release();
    expect([allocator.recycled, visited]).to.deep.equal([105, [0, 31, 32, 1024, 2999]]);
  });

  it('recycles what a worker released at its next allocation, or its next turn', async () => {
    const allocator = custom();
    const done = new Int32Array(new SharedArrayBuffer(4));
    const worker = spawn(({ IoBuffer, data, listen, post }) => {
      listen((handle) => {
        IoBuffer.receive(handle).release();
        Atomics.add(data, 0, 1);
        Atomics.notify(data, 0);
      });
      post('ready');
    }, done);
    await worker.next();
    worker.postMessage(allocator.allocate(8).transfer());
    Atomics.wait(done, 0, 0);
    expect(allocator.recycled).to.equal(0);
    const second = allocator.allocate(8);
    expect(allocator.recycled).to.equal(1);
    worker.postMessage(second.transfer());
    await until(() => allocator.recycled === 2);
  });

  it('recycles what a worker was killed in the middle of returning', async () => {
    const allocator = custom();
    const worker = spawn(({ IoBuffer, data, post, block }) => {
      const buffer = IoBuffer.receive(data);
      buffer._lease.recycler.store.returned.raise = () => block(post());
      buffer.release();
    }, allocator.allocate(8).transfer());
    await worker.next();
    await worker.terminate();
    allocator.trim();
    expect(allocator.recycled).to.equal(1);
  });

  it('recycles what a worker released while it was recycling another', async () => {
    const allocator = custom();
    const step = new Int32Array(new SharedArrayBuffer(4));
    const { recycle } = allocator;
    allocator.recycle = (memory) => {
      recycle.call(allocator, memory);
      if (Atomics.add(step, 0, 1) > 0) return;
      Atomics.notify(step, 0);
      Atomics.wait(step, 0, 1);
    };
    spawn(
      ({ IoBuffer, data: { handles, step }, block }) => {
        const [first, second] = handles.map((handle) => IoBuffer.receive(handle));
        first.release();
        Atomics.wait(step, 0, 0);
        second.release();
        Atomics.add(step, 0, 1);
        Atomics.notify(step, 0);
        block();
      },
      { handles: [0, 1].map(() => allocator.allocate(8).transfer()), step },
    );
    await until(() => allocator.recycled === 2);
  });

  it('serves the part that its memory has grown by', () => {
    const memory = new SharedArrayBuffer(0, { maxByteLength: 64 });
    const obtain = (size) => {
      memory.grow(memory.byteLength + size);
      return new Uint8Array(memory, memory.byteLength - size, size);
    };
    const allocator = allocatorWith({ obtain, recycle() {} });
    for (const text of ['one', 'two']) own(allocator.from(text));
    expect(Buffer.from(memory).toString()).to.equal('onetwo');
  });

  it('does not allocate on another thread, where growth uses the default', async () => {
    const worker = spawn(({ IoBuffer, data, post }) => {
      const buffer = IoBuffer.receive(data);
      try {
        buffer.origin.allocator.allocate(1);
      } catch ({ code }) {
        post([code, IoBuffer.getAllocator().owns(buffer.expand(100))]);
      }
    }, custom().allocate(8).transfer());
    expect(await worker.next()).to.deep.equal(['ERR_WRONG_THREAD', true]);
  });

  it('loses nothing when obtain misbehaves', () => {
    const recycled = [];
    const recycle = (memory) => recycled.push(memory);
    const wrong = [new Uint8Array(7), new ArrayBuffer(8), 'bytes', Promise.resolve()];
    for (const memory of [...wrong, null])
      throwsCode('ERR_BAD_ALLOCATOR', () => allocatorWith({ obtain: () => memory, recycle }).allocate(8));
    expect(recycled).to.have.ordered.members(wrong);
    const error = throwsCode('ERR_BAD_ALLOCATOR', () =>
      allocatorWith({ obtain: () => expect.fail('oops'), recycle }).allocate(8),
    );
    expect(error.cause.message).to.equal('oops');
    throwsCode('ERR_POOL_EXHAUSTED', () => allocatorWith({ obtain() {}, recycle }).allocate(8));
  });

  it('keeps its counts when recycle throws', async () => {
    const allocator = allocatorWith({
      obtain: (size) => new Uint8Array(size),
      recycle: () => expect.fail('oops'),
    });
    const [warning] = await warningsOf(() => allocator.allocate(8).release());
    expect(warning).to.include({ code: 'SLABPOOL_CALLBACK_THREW' });
    expect(allocator.stats()).to.include({ liveBuffers: 0, allocations: 1 });
  });

  it('keeps growth out of what obtain returned beyond the size', () => {
    const memory = new SharedArrayBuffer(64);
    let used = 0;
    const allocator = allocatorWith({
      obtain: (size) => new Uint8Array(memory, (used += size) - size),
      recycle() {},
    });
    const [grown, neighbour] = [1, 2].map((value) => own(allocator.allocate(4)).putInt(0, value));
    expect([grown.expand(8).getLong(), neighbour.getInt()]).to.deep.equal([2n ** 32n, 2]);
  });

  it('takes nothing for a wait that obtain aborts', async () => {
    const [allocator, abort] = [custom({ maxBytes: 8 }), new AbortController()];
    const all = allocator.allocate(8);
    const waiting = allocator.allocateAsync(8, abort);
    const { obtain } = allocator;
    allocator.obtain = (size) => abort.abort() ?? obtain.call(allocator, size);
    all.release();
    await rejection(waiting, 'ABORT_ERR');
  });

  it('may use private memory, which is not shareable', () => {
    const allocator = custom({ Memory: ArrayBuffer });
    const buffer = own(allocator.allocate(8)).expand(100);
    expect([buffer.isDirect, allocator.owns(buffer)]).to.deep.equal([false, true]);
    throwsCode('ERR_NOT_SHAREABLE', () => buffer.share());
  });

  it('works as an allocator option', async () => {
    const allocator = custom();
    const [kept] = own(new ByteStream({ allocator })).putInt(1).buffers();
    const { value: frame } = await frames([Buffer.from('line')], lines(), { allocator }).next();
    expect([own(kept), own(frame)].map((buffer) => allocator.owns(buffer))).to.deep.equal([true, true]);
  });
});
