import { CachedAllocator } from 'slabpool';
import { SmartBuffer } from 'smart-buffer';
import { type Contestant, keep, type Row, race, sink, speedUp } from './harness.js';

const INTS = 1024;
const TEXTS = ['id', 'content-type', 'a somewhat longer header value, as a protocol has', 'naïve café €'];
const STRINGS = 64;

/** Each operation is a block of writes and then of reads; the times are divided by the block's size. */
function ints(): Contestant[] {
  const ours = keep(new CachedAllocator().allocate(4 * INTS));
  const plain = Buffer.alloc(4 * INTS);
  const smart = SmartBuffer.fromSize(4 * INTS);
  const blocks = [
    (): number => {
      let sum = 0;
      ours.clear();
      for (let index = 0; index < INTS; index++) ours.putInt(index);
      ours.flip();
      for (let index = 0; index < INTS; index++) sum += ours.getInt();
      return sum;
    },
    (): number => {
      let sum = 0;
      for (let index = 0; index < INTS; index++) plain.writeInt32BE(index, 4 * index);
      for (let index = 0; index < INTS; index++) sum += plain.readInt32BE(4 * index);
      return sum;
    },
    (): number => {
      let sum = 0;
      smart.clear();
      for (let index = 0; index < INTS; index++) smart.writeInt32BE(index);
      for (let index = 0; index < INTS; index++) sum += smart.readInt32BE();
      return sum;
    },
  ];
  return blocks.map(repeated);
}

function strings(): Contestant[] {
  const ours = keep(new CachedAllocator().allocate(8192));
  const smart = SmartBuffer.fromSize(8192);
  const blocks = [
    (): number => {
      let sum = 0;
      ours.clear();
      for (let index = 0; index < STRINGS; index++) ours.putPrefixedString(TEXTS[index & 3]);
      ours.flip();
      for (let index = 0; index < STRINGS; index++) sum += ours.getPrefixedString().length;
      return sum;
    },
    (): number => {
      let sum = 0;
      smart.clear();
      for (let index = 0; index < STRINGS; index++) {
        smart.writeUInt16BE(Buffer.byteLength(TEXTS[index & 3])).writeString(TEXTS[index & 3]);
      }
      for (let index = 0; index < STRINGS; index++) sum += smart.readString(smart.readUInt16BE()).length;
      return sum;
    },
  ];
  return blocks.map(repeated);
}

function copies(): Contestant[] {
  const ours = keep(new CachedAllocator().allocate(65_536 + 8));
  const plain = Buffer.alloc(65_536 + 8);
  const bytes = Buffer.alloc(65_536 + 3, 1).subarray(3);
  const blocks = [
    (): number => ours.clear().skip(1).putBytes(bytes).clear().skip(1).getBytes(bytes).position,
    (): number => bytes.copy(plain, 1) + plain.copy(bytes, 0, 1),
  ];
  return blocks.map(repeated);
}

/** V8 fills and copies shared memory a byte at a time, which a buffer's own methods avoid. */
function bulk(): Record<string, Contestant[]> {
  const ours = keep(new CachedAllocator().allocate(65_536 + 8));
  const view = ours.bytes();
  const bytes = Buffer.alloc(65_536, 1);
  return {
    sweep: [() => ours.sweep(7).position, () => view.fill(7).length].map(repeated),
    putBytes: [
      () => ours.clear().skip(1).putBytes(bytes).position,
      () => {
        view.set(bytes, 1);
        return view[1];
      },
    ].map(repeated),
  };
}

function repeated(block: () => number): Contestant {
  return (count) => {
    for (let round = 0; round < count; round++) sink.value = block();
  };
}

export async function* access(): AsyncGenerator<Row> {
  const [ours, plain, smart] = (await race(ints())).map((time) => time / INTS);
  yield speedUp('putInt + getInt', 'Buffer', [ours, plain], 1.5);
  yield speedUp('putInt + getInt', 'smart-buffer', [ours, smart], 5);
  yield speedUp(
    'prefixed strings',
    'smart-buffer',
    (await race(strings())).map((time) => time / STRINGS),
    1,
  );
  yield speedUp('putBytes + getBytes, 64 KiB, misaligned', 'a private copy', await race(copies()), 0.6);
  const { sweep, putBytes } = bulk();
  yield speedUp('sweep, 64 KiB', 'fill on bytes()', await race(sweep));
  yield speedUp('putBytes, 64 KiB, misaligned', 'set on bytes()', await race(putBytes));
}
