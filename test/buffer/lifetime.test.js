import { inspect } from 'node:util';
import { Allocator, ByteStream, CompositeBuffer, IoBuffer } from 'slabpool';
import { bufferOf, cached, EVERY_KIND, own } from '../support/allocators.js';
import { expect, stateOf, throwsCode, warningsOf } from '../support/expect.js';
import { spawn } from '../support/threads.js';

function publicMembers(object) {
  const members = new Map();
  for (
    let layer = Object.getPrototypeOf(object);
    layer !== Object.prototype;
    layer = Object.getPrototypeOf(layer)
  ) {
    for (const [name, member] of Object.entries(Object.getOwnPropertyDescriptors(layer)))
      members.set(name, member);
  }
  return [...members].filter(([name]) => !/^(_|constructor$|isReleased$|free$|toString$|toJSON$)/.test(name));
}

function argumentsFor(name) {
  if (/^put.*Enum/.test(name)) return [name.includes('Set') ? ['a'] : 'a', ['a']];
  if (name.includes('Enum')) return [['a']];
  if (/^put.*(String|Char)/.test(name)) return ['a'];
  if (/^put.*Long/.test(name)) return [1n];
  if (name === 'putBytes' || name === 'compareTo') return [Buffer.alloc(0)];
  if (name === 'asTypedArray') return [Uint8Array];
  return name.includes('String') ? [] : [1];
}

for (const [kind, make] of EVERY_KIND) {
  describe(`a buffer of the ${kind} allocator`, () => {
    it('returns its memory at the last of its references', () => {
      const allocator = make();
      const buffer = allocator.allocate(8);
      expect(buffer.acquire()).to.equal(buffer);
      const slice = buffer.slice().acquire().acquire();
      buffer.release();
      buffer[Symbol.dispose]();
      buffer[Symbol.dispose]();
      buffer.free();
      throwsCode('ERR_RELEASED', () => buffer.release());
      expect(allocator.stats().liveBuffers).to.equal(1);
      slice.free();
      expect([slice.isReleased, allocator.stats().liveBuffers]).to.deep.equal([true, 0]);
    });

    it('throws on every use once released, and leaves the next owner alone', () => {
      const allocator = make();
      const stale = allocator.allocate(64);
      stale.autoExpand = true;
      stale.mark().release();
      const next = own(allocator.allocate(64).sweep(7));
      const members = publicMembers(stale);
      expect(members.length).to.be.above(90);
      for (const [name, { value, get, set }] of members) {
        if (value) throwsCode('ERR_RELEASED', () => stale[name](...argumentsFor(name)));
        if (get) throwsCode('ERR_RELEASED', () => stale[name]);
        if (set) throwsCode('ERR_RELEASED', () => Reflect.set(stale, name, next[name]));
      }
      for (const name of ['getBytes', 'fill', 'skip', 'getSlice', 'expand'])
        throwsCode('ERR_RELEASED', () => stale[name](0));
      throwsCode('ERR_RELEASED', () => stale.putInt(0, 1));
      throwsCode('ERR_RELEASED', () => next.putBytes(stale));
      expect(next.bytes()).to.deep.equal(Buffer.alloc(64, 7));
    });

    it('crosses by a handle that works once, with its state', () => {
      const allocator = make();
      const buffer = bufferOf(allocator, 'abcdefgh');
      buffer.order = 'LE';
      const part = buffer.getSlice(2, 5);
      const view = part.skip(1).asReadOnlyBuffer();
      view.limit = 4;
      const handle = structuredClone(view.transfer());
      for (const it of [buffer, part]) it.release();
      expect(allocator.stats()).to.include({ liveBuffers: 1, handlesInFlight: 1 });
      const received = own(IoBuffer.receive(handle));
      expect(stateOf(received)).to.deep.equal([1, 4, 5, -1]);
      expect(received).to.include({ order: 'LE', isReadOnly: true, isDerived: true });
      expect(received.getString()).to.equal('def');
      throwsCode('ERR_STALE_HANDLE', () => IoBuffer.receive(handle));
      expect(IoBuffer.revoke(handle)).to.equal(false);
    });

    it('can have thousands of handles out at once', () => {
      const allocator = make();
      const buffer = bufferOf(allocator, 'x');
      const handles = Array.from({ length: 20_000 }, () => buffer.share());
      buffer.release();
      expect(allocator.stats().handlesInFlight).to.equal(20_000);
      const last = handles.pop();
      for (const [index, handle] of handles.entries()) {
        if (index % 2 === 0) IoBuffer.receive(handle).release();
        else expect(IoBuffer.revoke(handle)).to.equal(true);
      }
      expect(own(IoBuffer.receive(last)).getString()).to.equal('x');
    });

    it('is used in place by a worker, which knows its origin and returns it', async () => {
      const allocator = make({ name: 'origin' });
      const buffer = allocator.allocate(4);
      const worker = spawn(async ({ IoBuffer, data, post, next }) => {
        const received = IoBuffer.receive(data).putInt(42);
        const { allocator, pooled, threadId } = received.origin;
        post([allocator.name, pooled, threadId, allocator.owns(received), received.allocator === allocator]);
        await next();
        received.release();
        post('released');
      }, buffer.share());
      expect(await worker.next()).to.deep.equal(['origin', kind !== 'simple', 0, true, kind !== 'custom']);
      expect(buffer.getInt()).to.equal(42);
      buffer.release();
      expect(allocator.stats().liveBuffers).to.equal(1);
      worker.postMessage(0);
      await worker.next();
      expect(allocator.stats()).to.include({ liveBuffers: 0, reclaimed: 0 });
    });
  });
}

describe('handles', () => {
  it('refuse what is not a handle', () => {
    const allocator = cached();
    const handle = own(allocator.allocate(1)).share();
    const strangers = [
      undefined,
      null,
      1,
      'x',
      {},
      [],
      JSON.parse(JSON.stringify(handle)),
      allocator.share(),
    ];
    const forgeries = [
      { ...handle, ticket: 0.5 },
      { ...handle, slabpool: [1, [new SharedArrayBuffer(8)]] },
    ];
    for (const value of [...strangers, ...forgeries])
      throwsCode('ERR_STALE_HANDLE', () => IoBuffer.receive(value));
    throwsCode('ERR_STALE_HANDLE', () => Allocator.attach(handle));
    expect(IoBuffer.revoke(handle)).to.equal(true);
  });

  it('stay stale when their record runs out of serial numbers', () => {
    const allocator = cached();
    let buffer = allocator.allocate(1);
    const oldest = buffer.transfer();
    buffer = IoBuffer.receive(oldest);
    const { record, recycler } = buffer._lease;
    recycler.store.ledger.sections.recordFields[12 * record + 1] = 2 ** 28 - 3;
    const used = [oldest];
    for (let round = 0; round < 600; round++) {
      const handle = buffer.transfer();
      for (const stale of used.slice(0, 5)) expect(IoBuffer.revoke(stale)).to.equal(false);
      used.push(handle);
      buffer = IoBuffer.receive(handle);
    }
    expect(buffer._lease.record).not.to.equal(record);
    expect(new Set(used.map((handle) => handle.ticket)).size).to.equal(used.length);
    buffer.release();
  });
});

describe('heap and wrapped buffers', () => {
  it('are private, unpooled and not shareable', () => {
    IoBuffer.useDirectBuffer = false;
    const heap = IoBuffer.allocate(4);
    IoBuffer.useDirectBuffer = true;
    expect(heap.origin).to.deep.equal({ allocator: undefined, pooled: false, threadId: 0 });
    expect(heap.allocator).to.equal(IoBuffer.getAllocator());
    expect(heap.expand(100).isDirect).to.equal(false);
    expect(own(IoBuffer.allocate(4)).isDirect).to.equal(true);
    for (const buffer of [heap, IoBuffer.wrap(new SharedArrayBuffer(4))]) {
      throwsCode('ERR_NOT_SHAREABLE', () => buffer.transfer());
      expect(buffer.isReleased).to.equal(false);
    }
  });

  it('use the given memory in place, and give it back once', () => {
    const bytes = new Uint8Array(8).subarray(2, 6);
    const freed = [];
    const buffer = IoBuffer.wrap(bytes, { onFree: (it) => freed.push(it) }).putInt(0x01020304);
    const twin = buffer.duplicate();
    buffer.release();
    expect([[...bytes], freed]).to.deep.equal([[1, 2, 3, 4], []]);
    twin.release();
    expect(freed).to.have.ordered.members([bytes]);
    throwsCode('ERR_OUT_OF_RANGE', () => IoBuffer.wrap('text'));
  });

  it('finish a release whose onFree throws', async () => {
    const buffer = IoBuffer.wrap(new ArrayBuffer(1), { onFree: () => expect.fail('oops') });
    const [warning] = await warningsOf(() => buffer.release());
    expect(warning.message).to.include('oops');
    expect(buffer.isReleased).to.equal(true);
  });
});

describe('printing and cloning', () => {
  it("never shows the pool's bytes", () => {
    const allocator = cached();
    own(allocator.allocate(64).sweep(0xab));
    const buffer = own(bufferOf(allocator, 'hi'));
    const handle = structuredClone(buffer.share());
    const composite = own(new CompositeBuffer([buffer]));
    for (const value of [
      buffer,
      handle,
      allocator,
      allocator.share(),
      composite,
      composite.cursor(),
      own(new ByteStream()),
    ]) {
      expect(inspect(value)).to.have.length.below(200).and.not.match(/ab ab/i);
    }
    expect(JSON.stringify(buffer)).to.equal('"IoBuffer[pos=0 lim=2 cap=2: 68 69]"');
    IoBuffer.revoke(handle);
  });

  it('fails loudly for what must go by a handle', () => {
    const allocator = cached();
    for (const value of [allocator, own(allocator.allocate(1)), IoBuffer.wrap(Buffer.alloc(1))]) {
      expect(() => structuredClone(value)).to.throw(/could not be cloned/);
    }
  });
});
