/** Written against release 733bb6f, and uses what it added to 2a08938. It must compile and pass unchanged. */
import { deepStrictEqual as same, notDeepStrictEqual as differ, ok, rejects, throws } from 'node:assert';
import { once } from 'node:events';
import { createServer, request as httpRequest } from 'node:http';
import { createRequire } from 'node:module';
import type { AddressInfo } from 'node:net';
import { PassThrough, Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { setImmediate as turn } from 'node:timers/promises';
import { isMainThread } from 'node:worker_threads';
import { Piscina } from 'piscina';
import {
  type Allocator,
  type ByteSource,
  ByteStream,
  CachedAllocator,
  type CachedAllocatorOptions,
  Channel,
  type ChannelHandle,
  type ChannelOptions,
  CompositeBuffer,
  CompositeReader,
  CompositeWriter,
  type Decoder,
  type ErrorCode,
  type FramesOptions,
  frames,
  type HeldReference,
  IoBuffer,
  type LengthFieldOptions,
  type LinesOptions,
  lengthField,
  lines,
  type ReadAllOptions,
  readAll,
  type Stats,
  send,
  type TextOptions,
} from 'slabpool';
import { diffSnapshots, prometheusText } from 'slabpool/diagnostics';
import { type RemoteOptions, remote, run, task } from 'slabpool/piscina';
import { assertNoLeaks } from 'slabpool/testing';

export const measure = task(({ request }: { request: IoBuffer }) => request.remaining);
export const firstTwo = task(({ request }: { request: IoBuffer }) => request.bytes().subarray(0, 2));
export const uncloneable = task(() => () => {});
export const shout = task(async ({ input, handle }: { input: Channel; handle: ChannelHandle }) => {
  const output = Channel.attach(handle);
  for await (using word of input) {
    using reply = bufferOf(output.allocator, word.getText().toUpperCase());
    await output.send(reply, { transfer: true });
  }
  output.close();
});

const MIB = 2 ** 20;
const ABORTED = { code: 'ABORT_ERR' };
const coded = (code: ErrorCode): { code: ErrorCode } => ({ code });
const hex = (digits: string): Buffer => Buffer.from(digits, 'hex');

function bufferOf(allocator: Allocator, words: string): IoBuffer {
  return allocator.allocate(Buffer.byteLength(words)).putString(words).flip();
}

function consume(buffer: IoBuffer | undefined): string | undefined {
  using held = buffer;
  return held?.getText();
}

async function framesOf(source: ByteSource, decoder: Decoder, options: FramesOptions): Promise<string[]> {
  const texts: string[] = [];
  for await (using frame of frames(source, decoder, options)) texts.push(frame.getText());
  return texts;
}

const warnings: unknown[] = [];

async function warns(code: string, act: () => unknown): Promise<void> {
  await turn();
  warnings.length = 0;
  await act();
  await turn();
  ok(warnings.includes(code), code);
}

function varints(pool: Allocator): void {
  using buffer = pool.allocate(16).putVarint(300).putVarint(Number.MAX_SAFE_INTEGER).flip();
  same(buffer.bytes().toString('hex'), 'ac02ffffffffffffff0f');
  same([buffer.getVarint(), buffer.getVarint()], [300, Number.MAX_SAFE_INTEGER]);
  throws(() => buffer.clear().putVarint(-1), coded('ERR_OUT_OF_RANGE'));
  using tooLarge = IoBuffer.wrap(hex('ffffffffffffff10'));
  throws(() => tooLarge.getVarint(), coded('ERR_BAD_DATA'));

  using composite = new CompositeBuffer();
  new CompositeWriter(composite, { allocator: pool }).putVarint(300).putString('ab');
  using written = composite.slice(0, 4);
  const reader = new CompositeReader(written);
  same([reader.getVarint(), reader.getText()], [300, 'ab']);
  written.cursor().putVarint(301);
  const cursor = written.cursor();
  same([cursor.getVarint(), cursor.getText()], [301, 'ab']);
  using stream = new ByteStream({ allocator: pool });
  stream.putVarint(300).putString('ab');
  same([stream.getVarint(), stream.getText()], [300, 'ab']);
}

function texts(): void {
  using price = IoBuffer.wrap(hex('390080'));
  throws(() => price.getText(), coded('ERR_BAD_DATA'));
  const options: TextOptions = { encoding: 'windows-1252' };
  same([price.getText(options), price.remaining], ['9\0€', 0]);
}

async function views(pool: Allocator): Promise<void> {
  const buffer = bufferOf(pool, 'lent');
  let finish = (): void => {};
  const lent: Promise<void> = buffer.lend((_bytes, done) => {
    finish = done;
  });
  const read: string = await buffer.lend(async (bytes) => bytes.toString());
  same(read, 'lent');
  await rejects(buffer.lend((_bytes, done) => done(new Error('refused'))), /refused/);
  await warns('SLABPOOL_CALLBACK_THREW', () =>
    buffer.lend((_bytes, done) => {
      done();
      throw new Error('late');
    }),
  );
  await warns('SLABPOOL_UNHELD_VIEW', () => IoBuffer.wrap(buffer.bytes()).release());
  same(buffer.getBytes(4).buffer.byteLength, 4);
  buffer.release();
  same(pool.stats().liveBuffers, 1);
  finish();
  await lent;
  same(pool.stats().liveBuffers, 0);
  throws(() => buffer.lend(async () => {}), coded('ERR_RELEASED'));

  const memory = new ArrayBuffer(4);
  using wrapped = IoBuffer.wrap(memory);
  structuredClone(memory, { transfer: [memory] });
  throws(() => wrapped.get(), coded('ERR_DETACHED'));
}

function comparisons(pool: Allocator): void {
  using one = bufferOf(pool, 'same');
  using other = bufferOf(pool, 'same');
  using third = bufferOf(pool, 'else');
  same(one, other);
  differ(one, third);
}

async function channels(pool: Allocator): Promise<void> {
  const options: ChannelOptions = { allocator: pool, capacity: 2, name: 'words' };
  using channel = new Channel(options);
  using word = bufferOf(pool, 'word');
  ok(channel.allocator.owns(word));
  same([channel.tryReceive(), channel.receiveSync({ timeout: 0 })], [undefined, undefined]);
  await rejects(channel.receive({ signal: AbortSignal.abort() }), ABORTED);
  using foreign = IoBuffer.allocate(1);
  throws(() => channel.trySend(foreign), coded('ERR_NOT_SHAREABLE'));

  const [first, second] = [bufferOf(pool, 'one'), bufferOf(pool, 'two')];
  ok(channel.trySend(first, { transfer: true }) && channel.sendSync(second, { transfer: true }));
  ok(first.isReleased && second.isReleased);
  same([channel.trySend(word), channel.sendSync(word, { timeout: 0 })], [false, false]);
  same([channel.size, pool.stats().handlesInFlight], [2, 2]);
  const aborter = new AbortController();
  const aborted = channel.send(word, { signal: aborter.signal });
  aborter.abort('enough');
  await rejects(aborted, { ...ABORTED, cause: 'enough' });
  const waiting = channel.send(word);
  same(consume(channel.tryReceive()), 'one');
  await waiting;

  const attached = Channel.attach(channel.share());
  same(attached.isClosed, false);
  channel.close();
  same(attached.isClosed, true);
  throws(() => channel.trySend(word), coded('ERR_CHANNEL_CLOSED'));
  same([consume(attached.receiveSync()), consume(await attached.receive())], ['two', 'word']);
  same(await attached.receive(), undefined);

  const cut = new Channel({ allocator: pool });
  await cut.send(word);
  cut.destroy();
  same(pool.stats().handlesInFlight, 0);
  await rejects(cut.receive(), coded('ERR_CHANNEL_CLOSED'));

  using pipe = new Channel({ allocator: pool });
  const writing = pipeline(Readable.from([Buffer.from('by '), Buffer.from('stream')]), pipe.asWritable());
  same((await Promise.all([text(pipe.asReadable()), writing]))[0], 'by stream');
}

async function bodies(allocator: Allocator): Promise<void> {
  const options: ReadAllOptions = { allocator, maxBytes: 5, size: 5 };
  using body = await readAll(Readable.from(['hel', Buffer.from('lo')]), options);
  same([allocator.owns(body), body.getText()], [true, 'hello']);
  same(consume(await readAll(new Blob(['web']).stream())), 'web');
  await rejects(readAll(['hello!'], { allocator, maxBytes: 5 }), coded('ERR_TOO_LARGE'));
  await rejects(readAll(['hell'], options), coded('ERR_BAD_DATA'));
  await rejects(readAll(['\ud800'], { allocator }), coded('ERR_BAD_DATA'));
  await rejects(readAll(new PassThrough(), { signal: AbortSignal.abort() }), ABORTED);
}

async function http(allocator: Allocator): Promise<void> {
  const server = createServer(async (request, response) => {
    using body = await readAll(request, { allocator, size: Number(request.headers['content-length']) });
    await send(response, body);
    response.end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address() as AddressInfo;
  const upload = httpRequest({ host: '127.0.0.1', port, method: 'POST', agent: false }).end('echo');
  const [response] = await once(upload, 'response');
  same(consume(await readAll(response, { allocator })), 'echo');
  await new Promise((resolve) => server.close(resolve));
}

async function framing(allocator: Allocator): Promise<void> {
  const field: LengthFieldOptions = { size: 'varint' };
  same(await framesOf([hex('0268'), hex('690121')], lengthField(field), { allocator }), ['hi', '!']);
  const signal = AbortSignal.abort();
  await rejects(framesOf(new PassThrough(), lines(), { allocator, signal }), ABORTED);

  const source = new PassThrough();
  source.write('hello\nrest');
  for await (using line of frames(source, lines(), { allocator, keepOpen: true })) {
    same(line.getText(), 'hello');
    break;
  }
  same(await text(source.end()), 'rest');

  const full = new CachedAllocator({ maxBytes: MIB });
  const everything = full.allocate(MIB);
  await rejects(framesOf(['late\n'], lines(), { allocator: full }), coded('ERR_POOL_EXHAUSTED'));
  const waiting = framesOf(['late\n'], lines(), { allocator: full, waitForRoom: true });
  await turn();
  everything.release();
  same(await waiting, ['late']);
}

async function textFiles(allocator: Allocator): Promise<void> {
  const linesOf = (input: Buffer | string, options?: LinesOptions): Promise<string[]> =>
    framesOf([input], lines(options), { allocator });
  same(await linesOf(Buffer.from('\ufeffa\nb')), ['a', 'b']);
  same(await linesOf(Buffer.from('\ufeffa\nb'), { keepBom: true }), ['\ufeffa', 'b']);
  same(await linesOf(Buffer.from('\ufeffZoë\r\nAna', 'utf16le')), ['Zoë', 'Ana']);
  same(await linesOf(hex('39800a'), { encoding: 'windows-1252' }), ['9€']);
  await rejects(linesOf(hex('39800a'), { encoding: 'utf-8' }), coded('ERR_BAD_DATA'));
  await warns('SLABPOOL_UNMARKED_UTF16', () => linesOf(Buffer.from('first line\nnext\n', 'utf16le')));
  await warns('SLABPOOL_CR_LINE_ENDS', async () => same(await linesOf('one\rtwo'), ['one\rtwo']));
}

async function tasks(pool: Allocator): Promise<void> {
  const workers = new Piscina({ filename: import.meta.url, name: 'measure', maxThreads: 1 });
  using request = bufferOf(pool, 'request');
  const options: RemoteOptions = { name: 'measure', filename: import.meta.url, transferList: [] };
  const measureThere = remote<typeof measure>(workers, options);
  const length: number = await measureThere({ request }, { signal: new AbortController().signal });
  same(length, 7);
  // @ts-expect-error The payload has the handler's type.
  void (() => measureThere({ request: 'text' }));

  const copy = await run<Uint8Array>(workers, { request }, { name: 'firstTwo' });
  same([Buffer.from(copy).toString(), copy.buffer instanceof SharedArrayBuffer], ['re', false]);
  await rejects(run(workers, {}, { name: 'uncloneable' }), coded('ERR_NOT_SHAREABLE'));

  using input = new Channel({ allocator: pool });
  using output = new Channel({ allocator: pool });
  await input.send(request);
  input.close();
  const shouting = remote<typeof shout>(workers, { name: 'shout' })({ input, handle: output.share() });
  same(consume((await Promise.all([readAll(output, { allocator: pool }), shouting]))[0]), 'REQUEST');
  await workers.destroy();
}

function references(pool: Allocator): void {
  const before = pool.snapshot();
  const buffer = pool.allocate(64).acquire();
  using _slice = buffer.slice();
  using _composite = new CompositeBuffer([buffer]);
  using _received = IoBuffer.receive(buffer.share());
  const kindsOf = (held: HeldReference[] = []): string[] => {
    ok(held.every(({ stack }) => stack.includes('references')));
    return held.map(({ kind, count, threadId }) => `${kind} ${count} ${threadId}`).sort();
  };
  const expected = ['acquired 1 0', 'component 1 0', 'derived 1 0', 'received 1 0'];
  same(kindsOf(pool.leaks()[0].references), expected);
  same(kindsOf(diffSnapshots(before, pool.snapshot()).sites[0].references), expected);
  buffer.free();
}

function memory(): void {
  const options: CachedAllocatorOptions = { name: 'kept', maxBytes: 16 * MIB, purgeAfterMs: Infinity };
  const pool = new CachedAllocator(options);
  pool.allocate(8 * MIB).sweep(1).release();
  const before: Stats = pool.stats();
  ok(before.residentBytes >= 8 * MIB && before.purgedBytes === 0);
  pool.trim();
  const { residentBytes, purgedBytes } = pool.stats();
  const canPurge: boolean = CachedAllocator.canPurge;
  if (canPurge) ok(purgedBytes > 0 && residentBytes < before.residentBytes);
  else same(purgedBytes, 0);
  const metrics = prometheusText([pool]);
  ok(metrics.includes(`slabpool_resident_bytes{allocator="kept"} ${residentBytes}\n`));
  ok(metrics.includes(`slabpool_purged_bytes_total{allocator="kept"} ${purgedBytes}\n`));
}

async function mistakes(pool: Allocator): Promise<void> {
  const buffer = pool.allocate(4);
  const view = buffer.bytes();
  buffer.release();
  same(view.toString('hex'), 'dededede');
  const misspelt = { maxBytes: MIB, purgeafterms: 1 };
  await warns('SLABPOOL_UNKNOWN_OPTION', () => new CachedAllocator(misspelt));
}

// SLABPOOL_STALLED takes 30 seconds and SLABPOOL_NO_RECOVERY takes Deno, so neither is here.
async function main(): Promise<void> {
  // In place of the listener that prints them.
  process.removeAllListeners('warning');
  process.on('warning', (warning: NodeJS.ErrnoException) => warnings.push(warning.code));
  same(createRequire(import.meta.url)('slabpool').Channel, Channel);
  const pool = new CachedAllocator({ maxBytes: MIB, leakDetection: 'all', purgeAfterMs: 60_000 });
  const ofBuffers = [varints, texts, views, comparisons, references, memory, mistakes];
  for (const part of [...ofBuffers, channels, bodies, http, framing, textFiles, tasks]) await part(pool);
  assertNoLeaks(pool);
  console.log('all is as released');
}

if (isMainThread) void main();
