import { BufferList } from 'bl';
import {
  type Allocator,
  ByteStream,
  CachedAllocator,
  CompositeBuffer,
  frames,
  lengthField,
  lines,
} from 'slabpool';
import { seeded } from '../random.js';
import { type Contestant, duration, keep, type Row, race, sink, speedUp } from './harness.js';

const PIECE_BYTES = 65_536;

/** About 4 MiB of frames, cut as a socket would cut them. */
function piecesOf(frameBytes: number): { pieces: Buffer[]; count: number } {
  const count = Math.ceil(2 ** 22 / frameBytes);
  const whole = Buffer.alloc(count * (4 + frameBytes), 1);
  for (let index = 0; index < count; index++) whole.writeUInt32BE(frameBytes, index * (4 + frameBytes));
  const pieces: Buffer[] = [];
  for (let at = 0; at < whole.length; at += PIECE_BYTES) pieces.push(whole.subarray(at, at + PIECE_BYTES));
  return { pieces, count };
}

async function* blFrames(source: Buffer[]): AsyncGenerator<Buffer> {
  const list = new BufferList();
  for await (const piece of source) {
    list.append(piece);
    while (list.length >= 4) {
      const end = 4 + list.readUInt32BE(0);
      if (list.length < end) break;
      yield list.slice(4, end);
      list.consume(end);
    }
  }
}

async function* concatFrames(source: Buffer[]): AsyncGenerator<Buffer> {
  let rest: Buffer = Buffer.alloc(0);
  for await (const piece of source) {
    rest = rest.length === 0 ? piece : Buffer.concat([rest, piece]);
    while (rest.length >= 4) {
      const end = 4 + rest.readUInt32BE(0);
      if (rest.length < end) break;
      yield rest.subarray(4, end);
      rest = rest.subarray(end);
    }
  }
}

function decoding(pieces: Buffer[], allocator: Allocator | undefined): Contestant {
  return async (count) => {
    for (let round = 0; round < count; round++) {
      for await (const frame of frames(pieces, lengthField(), { allocator })) {
        sink.value = frame.remaining;
        frame.release();
      }
    }
  };
}

function peerDecoding(pieces: Buffer[], decode: typeof blFrames): Contestant {
  return async (count) => {
    for (let round = 0; round < count; round++)
      for await (const frame of decode(pieces)) sink.value = frame.length;
  };
}

function randomAccess(): Contestant[] {
  const allocator = new CachedAllocator();
  const composite = new CompositeBuffer(keep(Array.from({ length: 10_000 }, () => allocator.allocate(64))));
  const list = new BufferList(Array.from({ length: 10_000 }, () => Buffer.alloc(64)));
  const random = seeded(3);
  const indices = new Int32Array(4096).map(() => random() * (composite.length - 4));
  return [
    (count) => {
      for (let step = 0; step < count; step++) sink.value = composite.getInt(indices[step & 4095]);
    },
    (count) => {
      for (let step = 0; step < count; step++) sink.value = list.readInt32BE(indices[step & 4095]);
    },
  ];
}

function scalingWork(): Record<string, (pieces: number) => unknown> {
  const allocator = new CachedAllocator();
  const piece = keep(allocator.allocate(4));
  const byte = Buffer.from('a');
  return {
    'one line, a byte at a time': async (pieces) => {
      for await (const line of frames(new Array<Buffer>(pieces).fill(byte), lines(), { allocator }))
        line.release();
    },
    'a composite, built and read': (pieces) => {
      using composite = new CompositeBuffer();
      for (let index = 0; index < pieces; index++) composite.addLast(piece);
      for (const cursor = composite.cursor(); cursor.hasRemaining; ) sink.value = cursor.getInt();
    },
    'a stream, filled and read': (pieces) => {
      using stream = new ByteStream({ allocator });
      for (let index = 0; index < pieces; index++) stream.append(byte);
      while (stream.available > 0) sink.value = stream.get();
    },
  };
}

export async function* framing(): AsyncGenerator<Row> {
  for (const [label, frameBytes] of [
    ['100 B', 100],
    ['64 KiB', 65_536],
  ] as const) {
    const { pieces, count } = piecesOf(frameBytes);
    const ours = [decoding(pieces, new CachedAllocator()), decoding(pieces, undefined)];
    const times = await race([...ours, peerDecoding(pieces, blFrames), peerDecoding(pieces, concatFrames)]);
    const [cached, simple, bl, concat] = times.map((time) => time / count);
    yield speedUp(`${label} frames, cached allocator`, 'bl', [cached, bl], 1.2);
    yield speedUp(`${label} frames, cached allocator`, 'Buffer.concat', [cached, concat]);
    yield speedUp(`${label} frames, default allocator`, 'bl', [simple, bl], 1.2);
  }
  yield speedUp('random access, 10,000 components', 'bl', await race(randomAccess()), 20);

  for (const [work, perform] of Object.entries(scalingWork())) {
    const [few, many] = await race(
      [10_000, 100_000].map((pieces) => async (count) => {
        for (let round = 0; round < count; round++) await perform(pieces);
      }),
    );
    const detail = `${duration(many)} against ${duration(few)}`;
    yield {
      work: `time for ${work}: 100,000 pieces`,
      against: '10,000 pieces',
      value: many / few,
      atMost: 15,
      detail,
    };
  }
}
