import { ByteStream, CompositeBuffer, IoBuffer } from 'slabpool';
import { cached, custom, own } from '../support/allocators.js';
import { expect, rejection, stateOf, throwsCode } from '../support/expect.js';
import { inProcess } from '../support/threads.js';

const transfer = (memory) => structuredClone(memory, { transfer: [memory] });

/** Each gives a buffer of 512 bytes, and a way to take its memory away. */
const LOSSES = {
  'a heap buffer is transferred'() {
    const buffer = IoBuffer.allocate(512, { direct: false });
    return [buffer, () => transfer(buffer.bytes().buffer)];
  },
  'wrapped WebAssembly memory grows'() {
    const memory = new WebAssembly.Memory({ initial: 1 });
    return [IoBuffer.wrap(new Uint8Array(memory.buffer, 0, 512)), () => memory.grow(1)];
  },
  'wrapped resizable memory shrinks'() {
    const memory = new ArrayBuffer(512, { maxByteLength: 512 });
    return [IoBuffer.wrap(memory), () => memory.resize(500)];
  },
  "a custom allocator's private memory is transferred"() {
    const buffer = custom({ Memory: ArrayBuffer }).allocate(512);
    return [buffer, () => transfer(buffer.bytes().buffer)];
  },
};

const READS = [
  ['get'],
  ['getLong'],
  ['getVarint'],
  ['getBytes', 4],
  ['getBytes', 200],
  ['getBytes', new Uint8Array(4)],
  ['getText'],
  ['getString'],
  ['getString', { encoding: 'utf16le' }],
  ['getPrefixedString'],
  ['prefixedDataAvailable', 2],
];
const WRITES = [
  ['putInt', 1],
  ['putVarint', 1],
  ['putBytes', Uint8Array.of(1)],
  ['putString', 'hi'],
  ['putPrefixedString', 'hi'],
];
const OF_A_BUFFER = [
  ['getInt', 0],
  ['putInt', 0, 1],
  ['putInt', 600, 1],
  ['getAsciiInt'],
  ['putAsciiInt', 1],
  ['getEnum', ['a']],
  ['getEnum', 0, ['a']],
  ['putEnum', 'a', ['a']],
  ['putEnum', 0, 'a', ['a']],
  ['getObject'],
  ['putObject', 1],
  ['fill', 4],
  ['fill', 1, 4],
  ['sweep'],
  ['compact'],
  ['expand', 513],
  ['indexOf', 0],
  ['equals', Buffer.alloc(1)],
  ['hashCode'],
  ['getHexDump'],
  ['bytes'],
  ['lend', () => {}],
  ['asTypedArray', Uint8Array],
  ['asWritable'],
];

function refusesAll(target, calls) {
  for (const [name, ...args] of calls)
    throwsCode(
      'ERR_DETACHED',
      Object.assign(() => target[name](...args), { toString: () => name }),
    );
}

describe('detached memory', () => {
  for (const [loss, make] of Object.entries(LOSSES)) {
    it(`is a coded error that changes nothing, once ${loss}`, async () => {
      const [buffer, lose] = make();
      own(buffer).autoExpand = true;
      lose();
      refusesAll(buffer.skip(2), [...READS, ...WRITES, ...OF_A_BUFFER]);
      expect([stateOf(buffer), `${buffer}`]).to.eql([[2, 512, 512, -1], 'IoBuffer[detached]']);
      await rejection(buffer.asReadable().toArray(), 'ERR_DETACHED');
      refusesAll(own(cached().allocate(600)), [['putBytes', buffer]]);
      refusesAll(own(new ByteStream()), [['append', buffer]]);
    });

    it(`is one in a composite or a stream too, once ${loss}`, () => {
      const [buffer, lose] = make();
      const front = IoBuffer.wrap(Buffer.from([0x80]));
      const [whole, joined] = [
        own(new CompositeBuffer([own(buffer)])),
        own(new CompositeBuffer([front, buffer])),
      ];
      const stream = own(new ByteStream()).append(buffer);
      lose();
      refusesAll(whole.cursor(), [...READS, ...WRITES]);
      refusesAll(stream, [...READS, ['indexOf', 1]]);
      refusesAll(joined, [
        ['getInt', 0],
        ['putInt', 0, 1],
        ['indexOf', 1],
        ['toSingleBuffer'],
        ['equals', joined],
      ]);
      expect([front.getUnsigned(), stream.available]).to.eql([0x80, 512]);
    });
  }

  it('is refused as an argument, though it looks empty', async () => {
    const shrinking = new ArrayBuffer(8, { maxByteLength: 8 });
    const views = [Buffer.alloc(8), new Uint8Array(shrinking, 0, 8), new DataView(new ArrayBuffer(8))];
    transfer(views[0].buffer);
    shrinking.resize(4);
    transfer(views[2].buffer);
    for (const gone of [...views, views[0].buffer]) refusesAll(IoBuffer, [['wrap', gone]]);
    const buffer = own(cached().allocate(8));
    const composite = own(new CompositeBuffer([buffer]));
    const stream = own(new ByteStream()).putInt(1);
    for (const gone of [...views, views[0].buffer]) refusesAll(buffer, [['putObject', { gone }]]);
    for (const gone of views.slice(0, 2)) {
      const uses = (...names) => names.map((name) => [name, gone]);
      refusesAll(buffer, uses('putBytes', 'getBytes', 'indexOf', 'equals', 'compareTo'));
      refusesAll(composite, uses('indexOf', 'equals'));
      refusesAll(composite.cursor(), uses('putBytes', 'getBytes'));
      refusesAll(stream, uses('append', 'putBytes', 'getBytes', 'indexOf'));
    }
    for (const target of [buffer, stream]) {
      const writable = target.asWritable().on('error', () => {});
      expect((await new Promise((done) => writable.write(views[0], done)))?.code).to.equal('ERR_DETACHED');
    }
  });

  it('is told from memory that is merely empty', () => {
    const empty = IoBuffer.wrap(new Uint8Array(0));
    expect([empty.putBytes(Buffer.alloc(0)).getText(), empty.bytes().length]).to.eql(['', 0]);
  });

  it("never lets a stream show its room's old bytes after a failed write", () => {
    const allocator = custom({ Memory: ArrayBuffer });
    const stream = own(new ByteStream({ allocator })).put(1);
    transfer([...allocator.out][0].buffer);
    refusesAll(stream, [['append', Buffer.alloc(1000)]]);
    expect(stream.available).to.equal(1);
  });

  it('is still seen once the check has been optimized, and a DataView is still a view', async () => {
    const { outcomes } = await inProcess(async ({ IoBuffer, sleep }) => {
      const [empty, target] = [0, 8].map((size) => IoBuffer.allocate(size, { direct: false }));
      const holder = { view: new DataView(new ArrayBuffer(8)) };
      const outcomes = new Set();
      for (let round = 0; round < 8; round++) {
        for (let call = 0; call < 50_000; call++) target.clear().putBytes(holder.view).putBytes(empty);
        await sleep(1);
        const lost = IoBuffer.allocate(8, { direct: false });
        structuredClone(0, { transfer: [lost.bytes().buffer] });
        outcomes.add(`${lost}`);
      }
      return { outcomes: [...outcomes] };
    });
    expect(outcomes).to.deep.equal(['IoBuffer[detached]']);
  });
});
