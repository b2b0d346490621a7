import { Readable } from 'node:stream';
import { ByteStream, CompositeBuffer, CompositeWriter, IoBuffer, readAll } from 'slabpool';
import { open } from '../cache/support.js';
import { cached, own } from '../support/allocators.js';
import { expect } from '../support/expect.js';

const [BEFORE, AFTER, BYSTANDER] = [64, 128, 0xaa];

/** A view that tracks its memory, which grows just after the nth read of its length, as another thread could make it. */
function growingAt(read) {
  const memory = new SharedArrayBuffer(BEFORE, { maxByteLength: AFTER });
  const view = Object.setPrototypeOf(new Uint8Array(memory).fill(1), Buffer.prototype);
  let reads = 0;
  const get = () => {
    const { byteLength } = memory;
    if (++reads === read) memory.grow(AFTER);
    return byteLength;
  };
  return Object.defineProperties(view, { length: { get }, byteLength: { get } });
}

/** Each gives the bytes that it copied, from the view or into it. */
const CALLS = {
  from: (view, allocator) => own(allocator.from(view)).getBytes(),
  set(view, allocator) {
    const cache = open({ allocator });
    cache.set('key', view);
    return own(cache.get('key')).getBytes();
  },
  putBytes(view, allocator) {
    const buffer = Object.assign(own(allocator.allocate(BEFORE)), { autoExpand: true });
    return buffer.putBytes(view).flip().getBytes();
  },
  putObject: (view) => own(IoBuffer.allocate(256)).putObject(view).flip().getObject(),
  getBytes(view, allocator) {
    const source = own(allocator.allocate(AFTER)).fillAndReset(1, BEFORE);
    return Buffer.from(view.buffer, 0, source.getBytes(view).position);
  },
  "a composite's putBytes"(view, allocator) {
    const composite = own(new CompositeBuffer());
    const writer = new CompositeWriter(composite, { allocator, chunkBytes: BEFORE }).putBytes(view);
    return composite.cursor().getBytes(writer.index);
  },
  "a ByteStream's append"(view, allocator) {
    const stream = own(new ByteStream({ allocator }));
    stream.append(view);
    return stream.getBytes();
  },
  readAll: async (view, allocator) => own(await readAll(Readable.from([view]), { allocator })).getBytes(),
};

describe('a view that another thread lengthens in the middle of a call', () => {
  for (const [name, call] of Object.entries(CALLS)) {
    it(`is taken at one length by ${name}, which touches no neighbour`, async () => {
      for (let read = 1; read <= 8; read++) {
        const allocator = cached({ leakDetection: 'off' });
        const chunks = Array.from({ length: 32 }, () => own(allocator.allocate(BEFORE)).sweep(BYSTANDER));
        for (const chunk of chunks.filter((_, index) => index % 2 === 0)) chunk.release();
        try {
          const bytes = await call(growingAt(read), allocator);
          expect(bytes.length, `read ${read}`).to.be.oneOf([BEFORE, AFTER]);
          expect([...bytes]).to.deep.equal(Array.from(bytes, (_, index) => Number(index < BEFORE)));
        } catch (error) {
          if (!/was changed in the middle of this call/.test(error.message)) throw error;
        }
        for (const chunk of chunks.filter((it) => !it.isReleased))
          expect(new Set(chunk.bytes()), `read ${read}`).to.deep.equal(new Set([BYSTANDER]));
      }
    });
  }
});
