/** Written against release 2a08938, and uses each of its exports. It must compile and pass unchanged. */
import { deepStrictEqual as same, ok, rejects, throws } from 'node:assert';
import { once } from 'node:events';
import { open } from 'node:fs/promises';
import { type AddressInfo, createServer } from 'node:net';
import { text } from 'node:stream/consumers';
import { isMainThread, Worker } from 'node:worker_threads';
import { metrics } from '@opentelemetry/api';
import { Piscina } from 'piscina';
import {
  Allocator,
  type AllocatorHandle,
  type AllocatorOptions,
  type BlockConnection,
  type BlockOptions,
  type BufferHandle,
  type ByteOrder,
  type ByteSource,
  ByteStream,
  type ByteStreamOptions,
  CachedAllocator,
  type CachedAllocatorOptions,
  CompositeBuffer,
  CompositeReader,
  type CompositeReaderOptions,
  CompositeWriter,
  type CompositeWriterOptions,
  type Cursor,
  type CustomEncoding,
  connectBlocks,
  type Decoder,
  type DecoderOptions,
  delimited,
  type Encoding,
  type EnumType,
  type ErrorCode,
  type FrameBounds,
  frames,
  IoBuffer,
  type Leak,
  type LengthFieldOptions,
  lengthField,
  lines,
  type MemberOf,
  type Origin,
  type PaddedPrefixOptions,
  type PrefixOptions,
  readBlocks,
  SimpleAllocator,
  type SizeClassSnapshot,
  type SlabSnapshot,
  type Snapshot,
  type Stats,
  type StringOptions,
  send,
  type ThreadSnapshot,
} from 'slabpool';
import {
  type Dashboard,
  type DashboardOptions,
  diffSnapshots,
  instrument,
  prometheusText,
  type SnapshotDiff,
  serveDashboard,
} from 'slabpool/diagnostics';
import { run, task } from 'slabpool/piscina';
import { assertNoLeaks, checkAllocator } from 'slabpool/testing';

export const measure = task(({ request }: { request: IoBuffer }) =>
  request.allocator.allocate(4).putInt(request.remaining).flip(),
);

const coded = (code: ErrorCode): { code: ErrorCode } => ({ code });

class Fresh extends Allocator {
  protected obtain(size: number): Uint8Array | undefined {
    return new Uint8Array(new SharedArrayBuffer(size));
  }

  protected recycle(_memory: Uint8Array): void {}
}

async function allocators(pool: CachedAllocator): Promise<void> {
  const options: AllocatorOptions = { name: 'simple', leakDetection: 'off', onLeak: (_leak: Leak) => {} };
  using simple = new SimpleAllocator(options);
  const before: Allocator = IoBuffer.getAllocator();
  IoBuffer.setAllocator(simple);
  using plain = IoBuffer.allocate(8);
  IoBuffer.setAllocator(before);
  same([simple.name, simple.owns(plain), pool.owns(plain)], ['simple', true, false]);

  const handle: AllocatorHandle = pool.share();
  ok(Allocator.attach(handle) === pool);
  using waited = await pool.allocateAsync(100, { signal: new AbortController().signal });
  const origin: Origin = waited.origin;
  same([origin.allocator === pool, origin.pooled, origin.threadId], [true, true, 0]);
  throws(() => pool.allocateUnsafe(2 ** 21), coded('ERR_POOL_EXHAUSTED'));

  const worker = new Worker('', { eval: true });
  pool.watch(worker);
  await once(worker, 'exit');
  same([pool.revokeAbandoned(), pool.trim()], [0, 0]);
  simple.dispose();
  await rejects(simple.allocateAsync(1), coded('ERR_DISPOSED'));
  await checkAllocator(() => new Fresh());
}

function numbers(pool: Allocator): void {
  using buffer = pool.allocate(128);
  const order: ByteOrder = 'LE';
  buffer.order = order;
  buffer.put(-1).putUnsigned(255).putShort(-2).putUnsignedShort(2).putMediumInt(-3).putUnsignedMediumInt(3);
  buffer.putInt(-4).putUnsignedInt(4).putLong(-5n).putUnsignedLong(5n).putFloat(0.5).putDouble(0.1);
  buffer.putChar('é').putAsciiInt(-12).flip();
  same([buffer.get(), buffer.getUnsigned(), buffer.getShort(), buffer.getUnsignedShort()], [-1, 255, -2, 2]);
  same([buffer.getMediumInt(), buffer.getUnsignedMediumInt(), buffer.getInt()], [-3, 3, -4]);
  same([buffer.getUnsignedInt(), buffer.getLong(), buffer.getUnsignedLong()], [4, -5n, 5n]);
  same([buffer.getFloat(), buffer.getDouble(), buffer.getChar(), buffer.getAsciiInt()], [0.5, 0.1, 'é', -12]);
  same(buffer.putInt(0, 7).getInt(0), 7);
  throws(() => buffer.get(), coded('ERR_UNDERFLOW'));
  same(buffer.rewind().asTypedArray(Int32Array)[0], 7);
}

function values(pool: Allocator): void {
  const SIDES = ['left', 'right'] as const satisfies EnumType;
  const side: MemberOf<typeof SIDES> = 'right';
  const hex: CustomEncoding = { encode: (it) => Buffer.from(it, 'hex'), decode: (it) => it.toString('hex') };
  const encoding: Encoding = hex;
  const field: StringOptions = { encoding, fieldSize: 4 };
  const prefix: PrefixOptions = { prefixLength: 1 };
  const padded: PaddedPrefixOptions = { ...prefix, padding: 2, padValue: 33 };
  using buffer = pool.allocate(128);
  buffer.putString('abcd', field).putPrefixedString('a', padded).putObject({ a: 1 });
  buffer.putEnum(side, SIDES).putEnumShort(side, SIDES).putEnumInt(side, SIDES);
  buffer.putEnumSet([side], SIDES).putEnumSetShort([side], SIDES).putEnumSetInt([side], SIDES);
  buffer.putEnumSetLong([side], SIDES).flip();
  same([buffer.getString(field), buffer.prefixedDataAvailable(1)], ['abcd', true]);
  same([buffer.getPrefixedString(prefix), buffer.getObject()], ['a!', { a: 1 }]);
  same([buffer.getEnum(SIDES), buffer.getEnumShort(SIDES), buffer.getEnumInt(SIDES)], [side, side, side]);
  const sets = [buffer.getEnumSet(SIDES), buffer.getEnumSetShort(SIDES), buffer.getEnumSetInt(SIDES)];
  same([...sets, buffer.getEnumSetLong(SIDES)], new Array(4).fill(new Set([side])));
}

async function bytes(pool: Allocator): Promise<void> {
  using buffer = pool.allocate(2);
  buffer.autoExpand = true;
  buffer.autoShrink = true;
  buffer.putBytes(Buffer.from('abc')).fill(100, 2).fillAndReset(1).flip();
  same([buffer.capacity, buffer.minimumCapacity, IoBuffer.normalizeCapacity(5)], [8, 2, 8]);
  same([buffer.mark().skip(1).position, buffer.reset().markValue, buffer.limit], [1, 0, 5]);
  same([buffer.indexOf(99), buffer.getHexDump(2), buffer.hasRemaining], [2, '61 62', true]);
  same([buffer.equals(Buffer.from('abcdd')), buffer.compareTo(Buffer.from('b'))], [true, -1]);
  same([buffer.hashCode(), buffer.toJSON()], [124_058_625, 'IoBuffer[pos=0 lim=5 cap=8: 61 62 63 64 64]']);
  same(await text(buffer.asReadable()), 'abcdd');
  {
    using slice = buffer.slice();
    using part = buffer.getSlice(1, 2);
    using twin = buffer.duplicate();
    using fixed = buffer.asReadOnlyBuffer();
    same([slice.isDerived, slice.isDirect, fixed.isReadOnly], [true, true, true]);
    same([part.bytes().toString(), twin.getBytes(2).toString()], ['bc', 'ab']);
    const handle: BufferHandle = part.share();
    IoBuffer.receive(handle).free();
    same([IoBuffer.revoke(handle), IoBuffer.revoke(twin.acquire().transfer())], [false, true]);
  }
  same([buffer.compact().position, buffer.expand(20).sweep().clear().remaining], [5, 25]);
  buffer.asWritable().end('z');
  same([buffer.flip().shrink().capacity, buffer.getString()], [3, 'z']);

  let freed: Uint8Array | undefined;
  const memory = Uint8Array.of(1);
  const wrapped = IoBuffer.wrap(memory, { onFree: (it) => void (freed = it) });
  wrapped.release();
  using heap = IoBuffer.allocate(1, { direct: false });
  same([freed, wrapped.isReleased, heap.isDirect, IoBuffer.useDirectBuffer], [memory, true, false, true]);
}

async function composites(allocator: Allocator): Promise<void> {
  using part = allocator.allocate(2).putShort(0x0102).flip();
  using whole = new CompositeBuffer([part]).addFirst(part).addLast(part);
  same([whole.first, whole.last, whole.length, whole.order, whole.indexOf(2)], [-2, 4, 6, 'BE', -1]);
  const cursor: Cursor = whole.cursor();
  same([whole.getShort(-1), cursor.skip(1).getShort(), cursor.index, cursor.remaining], [513, 513, 1, 3]);
  using single = whole.toSingleBuffer({ allocator });
  using copy = whole.slice();
  ok(copy.equals(single));
  for (const it of [copy.removeFirst(), copy.removeLast(), ...copy.buffers(), copy.removeTo(3)]) it?.free();
  const reading: CompositeReaderOptions = { autoFree: true };
  same([new CompositeReader(whole, reading).append(part).getInt(), whole.length], [0x0102_0102, 4]);

  const flushed: number[] = [];
  const flusher = (it: CompositeBuffer): void => void [flushed.push(it.length), it.free()];
  const writing: CompositeWriterOptions = { allocator, chunkBytes: 4, autoFlush: true, flusher };
  using output = new CompositeBuffer();
  new CompositeWriter(output, writing).putInt(1).putString('ab').skip(1).flushTo(5).flush();
  same(flushed, [4, 1, 2]);

  const options: ByteStreamOptions = { allocator, maxBytes: 64, autoDiscard: false };
  using stream = new ByteStream(options);
  stream.append(part).putPrefixedString('hi').mark();
  same([stream.available, stream.getShort(), stream.reset().position, stream.indexOf(104)], [6, 258, 0, 4]);
  same(await text(stream.skip(4).discard().asReadable()), 'hi');
  stream.asWritable().end('more');
  for (const it of stream.buffers()) it.release();
  throws(() => stream.discardAll().get(), coded('ERR_WOULD_BLOCK'));
}

async function framesOf(source: ByteSource, decoder: Decoder, allocator: Allocator): Promise<string[]> {
  const found: string[] = [];
  for await (using frame of frames(source, decoder, { allocator })) found.push(frame.getString());
  return found;
}

async function inputAndOutput(allocator: Allocator): Promise<void> {
  const short: DecoderOptions = { maxFrameBytes: 2000 };
  const pairs: Decoder = { measure: (): FrameBounds => ({ header: 0, length: 2, trailer: 0 }) };
  same(await framesOf([Buffer.from('a;b;')], delimited({ delimiter: ';' }), allocator), ['a', 'b']);
  same(await framesOf([Buffer.from('abcd')], pairs, allocator), ['ab', 'cd']);
  const options: BlockOptions = { allocator, blockBytes: 1024 };
  const file = await open(new URL(import.meta.url));
  ok((await framesOf(readBlocks(file, options), lines(short), allocator)).length > 100);
  await file.close();

  const server = createServer(async (socket) => {
    using greeting = allocator.allocate(16).putPrefixedString('welcome').flip();
    await send(socket, greeting);
    socket.end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address() as AddressInfo;
  const { socket, blocks }: BlockConnection = connectBlocks({ host: '127.0.0.1', port }, options);
  const closed = once(socket, 'close');
  const field: LengthFieldOptions = { offset: 0, size: 2, order: 'BE', adjustment: 0, strip: 2 };
  same(await framesOf(blocks, lengthField(field), allocator), ['welcome']);
  await Promise.all([closed, once(server.close(), 'close')]);
}

async function tasks(pool: Allocator): Promise<void> {
  const workers = new Piscina({ filename: import.meta.url, name: 'measure', maxThreads: 1 });
  using request = pool.allocate(9);
  using reply = await run<IoBuffer>(workers, { request }, { name: 'measure' });
  same(reply.getInt(), 9);
  await workers.destroy();
}

async function diagnostics(pool: Allocator): Promise<void> {
  const before: Snapshot = pool.snapshot();
  using kept = pool.allocate(4096);
  const after = pool.snapshot();
  const stats: Stats = pool.stats();
  const [leak]: Leak[] = pool.leaks();
  const sizeClass: SizeClassSnapshot | undefined = after.sizeClasses.find((it) => it.liveBuffers > 0);
  const slab: SlabSnapshot | undefined = after.slabs.find((it) => it.liveChunks > 0);
  const [thread]: ThreadSnapshot[] = after.threads;
  const diff: SnapshotDiff = diffSnapshots(before, after);
  const sizes = [stats.liveBytes, leak.bytes, sizeClass?.size, slab?.chunkBytes, thread.liveBytes];
  same([...sizes, diff.liveBytes], new Array(6).fill(kept.capacity));
  throws(() => assertNoLeaks(pool), coded('ERR_LEAKED'));
  ok(prometheusText([pool]).includes('slabpool_live_bytes{allocator="pool"} 4096\n'));
  instrument(metrics.getMeter('release'), [pool])();
  const options: DashboardOptions = { host: '127.0.0.1', port: 0 };
  const dashboard: Dashboard = await serveDashboard([pool], options);
  for (const route of ['/', '/metrics', '/snapshot.json'])
    same((await fetch(dashboard.url + route)).status, 200);
  await dashboard.close();
}

async function main(): Promise<void> {
  const options: CachedAllocatorOptions = { name: 'pool', maxBytes: 2 ** 20, leakDetection: 'all' };
  const pool = new CachedAllocator(options);
  for (const part of [allocators, numbers, values, bytes, composites, inputAndOutput, tasks, diagnostics])
    await part(pool);
  assertNoLeaks(pool);
  console.log('all is as released');
}

if (isMainThread) void main();
