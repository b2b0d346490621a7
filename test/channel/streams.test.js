import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { Readable, Writable } from 'node:stream';
import { buffer as collect } from 'node:stream/consumers';
import { finished, pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { frames, lines, readAll } from 'slabpool';
import { bufferOf, cached, KIB, MIB, own } from '../support/allocators.js';
import { expect, rejection, until } from '../support/expect.js';
import { spawn } from '../support/threads.js';
import { CLOSED, describeOverPools, open, TRANSFER } from './support.js';

function holding(...texts) {
  const channel = open();
  for (const text of texts) channel.trySend(bufferOf(channel.allocator, text), TRANSFER);
  return channel;
}

describeOverPools('a channel as a source', () => {
  it('gives frames its pieces to release', async () => {
    const channel = holding('one\ntw', '', 'o\n', 'three');
    channel.close();
    const texts = [];
    for await (const frame of frames(channel, lines())) texts.push(own(frame).getText());
    expect(texts).to.deep.equal(['one', 'two', 'three']);
  });

  it('stays open after a break from frames, or an abort while it waits', async () => {
    const channel = holding('one\ntwo\n');
    for await (const frame of frames(channel, lines())) if (own(frame)) break;
    const stopping = new AbortController();
    const waiting = frames(channel, lines(), { signal: stopping.signal }).next();
    await sleep(1);
    stopping.abort();
    await rejection(waiting, 'ABORT_ERR');
    channel.trySend(bufferOf(channel.allocator, 'later'), TRANSFER);
    expect(own(await channel.receive()).getText()).to.equal('later');
  });

  it('gives readAll all its bytes, or fails it', async () => {
    const [whole, cut, long] = [holding('ab', 'cd'), holding('ab'), holding('ab', 'cd')];
    whole.close();
    expect(own(await readAll(whole)).getText()).to.equal('abcd');
    await rejection(readAll(long, { maxBytes: 3 }), 'ERR_TOO_LARGE');
    const reading = readAll(cut);
    await until(() => cut.size === 0);
    cut.destroy();
    await rejection(reading, CLOSED);
  });
});

describeOverPools('Node streams over a channel', () => {
  it('carry more than the pool holds to a worker and back', async () => {
    const allocator = cached({ maxBytes: MIB });
    const [there, back] = [open({ allocator, capacity: 2 }), open({ allocator, capacity: 1 })];
    spawn(
      ({ Channel, data }) => {
        const [there, back] = data.map((handle) => Channel.attach(handle));
        there.asReadable().pipe(back.asWritable());
      },
      [there.share(), back.share()],
    );
    const chunks = [randomBytes(3 * MIB + 1), Buffer.alloc(0), 'é', randomBytes(7)];
    const [bytes] = await Promise.all([
      collect(back.asReadable()),
      pipeline(Readable.from(chunks), there.asWritable()),
    ]);
    expect(bytes.equals(Buffer.concat(chunks.map((chunk) => Buffer.from(chunk))))).to.equal(true);
    expect([there.isClosed, there.tryReceive()]).to.deep.equal([true, undefined]);
  });

  it('hold the writer back while nobody reads', async () => {
    const channel = open({ capacity: 2 });
    const [writable, readable] = [channel.asWritable(), channel.asReadable()];
    for (let count = 0; count < 20; count++) writable.write(Buffer.alloc(64 * KIB));
    readable.read(0);
    await until(() => readable.readableLength > 0 && channel.size === 2);
    await sleep(20);
    expect(writable.writableLength).to.equal(17 * 64 * KIB);
    writable.end();
    expect((await collect(readable)).length).to.equal(20 * 64 * KIB);
  });

  it('skip empty buffers, and give chunks that outlive the pieces', async () => {
    const channel = holding('', 'ab', '');
    channel.close();
    const chunks = await channel.asReadable().toArray();
    expect(chunks.map((chunk) => [`${chunk}`, chunk.buffer instanceof SharedArrayBuffer])).to.deep.equal([
      ['ab', false],
    ]);
  });

  it('fail the reader when the source fails', async () => {
    const channel = open();
    const reading = rejection(collect(channel.asReadable()), CLOSED);
    const source = async function* () {
      yield 'some';
      throw new Error('no more');
    };
    expect((await rejection(pipeline(source, channel.asWritable()))).message).to.equal('no more');
    await reading;
  });

  it('fail a waiting writer when the destination fails', async () => {
    const channel = open({ capacity: 1 });
    const writing = rejection(finished(channel.asWritable().end(Buffer.alloc(MIB))), CLOSED);
    const destination = new Writable({ write: (_chunk, _encoding, done) => done(new Error('disk full')) });
    expect((await rejection(pipeline(channel.asReadable(), destination))).message).to.equal('disk full');
    await writing;
  });

  it('destroy the channel when either is destroyed while it waits', async () => {
    const [full, empty] = [open({ capacity: 1 }), open()];
    const streams = [full.asWritable().end(Buffer.alloc(MIB)), empty.asReadable().resume()];
    await until(() => full.size === 1);
    await Promise.all(streams.map((stream) => once(stream.destroy(), 'close')));
    for (const channel of [full, empty]) await rejection(channel.receive(), CLOSED);
    await until(() => full.allocator.stats().liveBuffers === 0);
  });

  it('wait for memory, but not beyond a close', async () => {
    const channel = open({ allocator: cached({ maxBytes: MIB }) });
    const writable = channel.asWritable();
    const everything = channel.allocator.allocate(MIB);
    writable.write('first');
    await sleep(5);
    everything.release();
    const first = await channel.receive();
    expect(first.getText()).to.equal('first');
    first.release();

    own(channel.allocator.allocate(MIB));
    writable.write('second');
    await sleep(5);
    channel.close();
    await rejection(finished(writable), CLOSED);
  });

  it('do not finish on a destroyed channel', async () => {
    const channel = open();
    channel.destroy();
    await rejection(finished(channel.asWritable().end()), CLOSED);
  });
});
