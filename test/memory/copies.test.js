import { ByteStream, IoBuffer } from 'slabpool';
import { readersOf } from '../buffer/readers.js';
import { bufferOf, cached, own } from '../support/allocators.js';
import { expect, warningsOf } from '../support/expect.js';

function expectOwnMemory(view) {
  expect([view.byteOffset, view.buffer.byteLength]).to.eql([0, view.byteLength]);
  structuredClone(view.buffer, { transfer: [view.buffer] });
  expect(view.buffer.byteLength, 'it was transferred').to.equal(0);
}

describe('a copy has an ArrayBuffer to itself, and can be transferred', () => {
  it('from getBytes', () => {
    for (const length of [0, 1, 64, 65, 5000]) {
      for (const reader of readersOf(Buffer.alloc(length, 7))) {
        const copy = reader.getBytes(length);
        expect(copy.equals(Buffer.alloc(length, 7))).to.equal(true);
        expectOwnMemory(copy);
      }
    }
  });

  it('from getObject, however it was aligned', () => {
    for (const pad of ['', 'a', 'ab', 'abc']) {
      const views = [
        Buffer.from('abc'),
        Float64Array.of(1, 2),
        new Int16Array(99).fill(3),
        new Uint8Array(0),
        new DataView(Uint8Array.of(4).buffer),
      ];
      const value = { pad, views, again: views[1] };
      const read = own(cached().allocate(1000)).putObject(value).flip().getObject();
      expect(read).to.eql(value);
      expect([Buffer.isBuffer(read.views[0]), read.again === read.views[1]]).to.eql([true, true]);
      read.views.forEach(expectOwnMemory);
    }
  });

  it('from asReadable', async () => {
    for (const source of [own(bufferOf(cached(), 'abc')), own(new ByteStream()).putString('abc')]) {
      const [chunk] = await source.asReadable().toArray();
      expectOwnMemory(chunk);
    }
  });

  it('when a custom encoding is given it', () => {
    const encoding = {
      encode: (text) => Buffer.from(text),
      decode(bytes) {
        const text = bytes.toString();
        expectOwnMemory(bytes);
        return text;
      },
    };
    expect(
      own(cached().allocate(5)).putString('é\ufffd', { encoding }).flip().getText({ encoding }),
    ).to.equal('é\ufffd');
    for (const reader of readersOf(Buffer.from('abcd')))
      expect(reader.getText({ encoding })).to.equal('abcd');
  });
});

describe("a view of an allocator's memory", () => {
  it('is copied before the growth that frees it, through whichever wrapper', () => {
    const allocator = cached();
    const buffer = own(bufferOf(allocator, 'a'.repeat(300)));
    const { buffer: memory, byteOffset } = buffer.bytes();
    const view = new Uint8Array(structuredClone(memory), byteOffset, 300);
    const { recycler } = buffer._lease;
    const end = recycler.end.bind(recycler);
    // As another thread might, the moment that it is free.
    recycler.end = (lease) => end(lease, view.fill(0));
    buffer.autoExpand = true;
    expect(buffer.skip(300).putBytes(view).flip().getText()).to.equal('a'.repeat(600));
  });

  it('warns once when it is wrapped with nothing to hold it', async () => {
    const buffer = own(cached().allocate(8));
    const codes = async (act) => (await warningsOf(act)).map(({ code }) => code);
    expect(
      await codes(() =>
        IoBuffer.wrap(buffer.acquire().bytes(), { onFree: () => buffer.release() }).release(),
      ),
    ).to.eql([]);
    expect(await codes(() => IoBuffer.wrap(new SharedArrayBuffer(8)))).to.eql([]);
    expect(await codes(() => [1, 2].map((start) => IoBuffer.wrap(buffer.bytes().subarray(start))))).to.eql([
      'SLABPOOL_UNHELD_VIEW',
    ]);
  });
});
