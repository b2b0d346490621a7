import { randomBytes } from 'node:crypto';
import { Readable } from 'node:stream';
import { buffer as collect } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import fc from 'fast-check';
import { ByteStream } from 'slabpool';
import { bufferOf, cached, dirtyPool, own } from '../support/allocators.js';
import { expect, rejection, throwsCode } from '../support/expect.js';
import { evenly } from '../support/splits.js';

describe('ByteStream', () => {
  it('is a queue, whatever is appended and however it is read', () => {
    const allocator = dirtyPool(2 ** 24);
    const step = fc.tuple(
      fc.constantFrom('bytes', 'buffer', 'read', 'read', 'discardAll'),
      fc.oneof(fc.nat(600), fc.nat(90_000)),
    );
    const property = fc.property(
      fc.array(step, { maxLength: 30, size: 'max' }),
      fc.boolean(),
      (steps, autoDiscard) => {
        const stream = new ByteStream({ allocator, autoDiscard });
        let model = Buffer.alloc(0);
        for (const [index, [verb, size]] of steps.entries()) {
          const bytes = Buffer.alloc(size, `step ${index}`);
          const length = verb === 'read' ? Math.min(size, model.length) : model.length;
          if (verb === 'read')
            expect(stream.getBytes(length).equals(model.subarray(0, length))).to.equal(true);
          else if (verb === 'discardAll') stream.discardAll();
          else if (verb === 'bytes') stream.append(bytes);
          else {
            const buffer = bufferOf(allocator, bytes);
            stream.append(buffer);
            buffer.release();
          }
          model = verb.startsWith('b') ? Buffer.concat([model, bytes]) : model.subarray(length);
          expect(stream.available).to.equal(model.length);
        }
        stream.free();
      },
    );
    fc.assert(property, { seed: 8, numRuns: 120 });
  });

  it('packs tiny appends, holds large ones, and lets go as it is read', () => {
    const allocator = cached();
    const stream = own(new ByteStream({ allocator }));
    for (let count = 0; count < 10_000; count++) {
      const tiny = bufferOf(allocator, 'x');
      stream.append(tiny);
      tiny.release();
    }
    expect(allocator.stats().liveBytes).to.be.below(20_000);
    const large = allocator.allocate(1000);
    stream.append(large).skip(10_000);
    large.put(5, 7).release();
    expect([stream.indexOf(7), own(stream.buffers()[0]).get(5), stream.available]).to.deep.equal([
      10_005, 7, 1000,
    ]);
    // The large buffer, and the unused end of the last chunk.
    expect(allocator.stats().liveBuffers).to.equal(2);
  });

  it('packs small writes that alternate with held buffers', () => {
    const allocator = cached();
    const [stream, body] = [own(new ByteStream({ allocator })), own(allocator.allocate(256))];
    for (let count = 0; count < 2000; count++) stream.putInt(count).append(body);
    expect(allocator.stats().liveBytes).to.be.below(100_000);
    for (let count = 0; count < 2000; count++) expect([stream.getInt(), stream.skip(256)][0]).to.equal(count);
    expect(allocator.stats().liveBuffers).to.equal(1);
  });

  it('waits for the rest of a character, but not for malformed text', () => {
    for (const encoding of ['utf8', 'utf16le']) {
      const bytes = Buffer.from('a🙂', encoding);
      const stream = own(new ByteStream()).append(bytes.subarray(0, -1));
      throwsCode('ERR_WOULD_BLOCK', () => stream.getString({ encoding }));
      expect(stream.append(bytes.subarray(-1)).getString({ encoding })).to.equal('a🙂');
    }
    throwsCode('ERR_BAD_DATA', () => own(new ByteStream()).put(0xff).getString());
  });

  it('fails its reader when its writer fails', async () => {
    const stream = own(new ByteStream());
    const writable = stream.asWritable().on('error', () => {});
    const reading = collect(stream.asReadable());
    writable.write('half');
    writable.destroy(new Error('cut'));
    expect((await rejection(reading)).message).to.equal('cut');
  });

  it('keeps marked bytes, and counts them against its bound', () => {
    const stream = own(new ByteStream({ maxBytes: 8 }))
      .putInt(1)
      .putInt(2);
    throwsCode('ERR_NO_MARK', () => stream.reset());
    expect([stream.mark().getInt(), stream.reset().getInt()]).to.deep.equal([1, 1]);
    throwsCode('ERR_STREAM_FULL', () => stream.put(1));
    stream.discard().putInt(3);
    throwsCode('ERR_OUT_OF_RANGE', () => (stream.position = 0));
    expect([stream.getInt(), stream.getInt(), stream.position]).to.deep.equal([2, 3, 12]);
    throwsCode('ERR_BAD_DATA', () => stream.putShort(7).getPrefixedString());
    stream[Symbol.dispose]();
    for (const use of [() => stream.available, () => stream.put(1), () => stream.asReadable()])
      throwsCode('ERR_RELEASED', use);
  });

  it('adds nothing when the pool is full', () => {
    const stream = own(new ByteStream({ allocator: cached({ maxBytes: 128 }) })).putInt(1);
    throwsCode('ERR_POOL_EXHAUSTED', () => stream.append(Buffer.alloc(200)));
    expect([stream.available, stream.getInt()]).to.deep.equal([4, 1]);
  });

  it("joins Node's streams, within its bound", async () => {
    const bytes = randomBytes(100_000);
    const stream = own(new ByteStream({ allocator: cached(), maxBytes: 1000 }));
    const [writable, readable] = [stream.asWritable(), stream.asReadable()];
    const [copy] = await Promise.all([
      collect(readable),
      pipeline(Readable.from(evenly(bytes, 3333)), writable),
    ]);
    expect(copy.equals(bytes)).to.equal(true);
    await rejection(pipeline(Readable.from([bytes]), stream.asWritable()), 'ERR_STREAM_FULL');
    expect(String(await collect(stream.putString('rest').asReadable()))).to.equal('rest');
  });
});
