/** Users' code inside a call, memory that is taken away, and views that leave the library. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { PassThrough, Writable } from 'node:stream';
import { buffer as collect } from 'node:stream/consumers';
import { frames, IoBuffer, lengthField, lines, readAll, send } from 'slabpool';
import { BudgetAllocator, bufferOf, cached, checked, cleanups, own } from '../../support/allocators.js';
import { expect, rejection, throwsCode } from '../../support/expect.js';
import { prefixed, textsOf, turn } from '../../support/frames.js';
import { skipOnWindows } from '../../support/skip.js';
import { inProcess, ROOT } from '../../support/threads.js';

const TEXTS = ['one', 'x'.repeat(3000), 'three', 'y'.repeat(200)];
const INPUT = Buffer.concat(TEXTS.map((text) => prefixed(text)));
const CUTS = [0, 2, 3100, INPUT.length];

const detach = (bytes) => structuredClone(bytes.buffer, { transfer: [bytes.buffer] });

/** Reads INPUT, and calls `act` the nth time that any of the user's code runs. Returns whether that came. */
async function withHook(nth, makePiece, act) {
  const scene = { texts: [], piece: undefined };
  let calls = 0;
  const hook = () => ++calls === nth && act(scene);
  class Hooked extends BudgetAllocator {
    obtain(size) {
      hook();
      return super.obtain(size);
    }
    recycle(memory) {
      hook();
      super.recycle(memory.fill(0xee));
    }
  }
  const allocator = checked(new Hooked());
  const { measure } = lengthField();
  const decoder = { measure: (...args) => [measure(...args), hook()][0] };
  function* source() {
    for (const [index, start] of CUTS.slice(0, -1).entries()) {
      hook();
      const piece = makePiece(INPUT.subarray(start, CUTS[index + 1]), hook);
      scene.piece = piece;
      try {
        yield piece;
      } finally {
        scene.piece = undefined;
        piece.free?.();
      }
    }
  }
  scene.aborter = new AbortController();
  scene.iterator = frames(source(), decoder, { allocator, signal: scene.aborter.signal });
  try {
    for await (const frame of scene.iterator) {
      scene.texts.push(frame.getText());
      frame.release();
    }
  } catch (error) {
    scene.error = error;
  }
  await scene.extra;
  expect(allocator.stats().liveBuffers, `at call ${nth}`).to.equal(0);
  return calls >= nth ? scene : undefined;
}

async function atEveryCall(makePiece, act, check) {
  for (let nth = 1; ; nth++) {
    const scene = await withHook(nth, makePiece, act);
    if (scene === undefined) return expect(nth).to.be.above(8);
    check(scene);
  }
}

describe("users' code inside frames: a source, a decoder, an allocator or onFree", () => {
  const BUFFERS = {
    pooled() {
      const pool = cached();
      return (bytes) => bufferOf(pool, bytes);
    },
    wrapped: () => (bytes, hook) =>
      IoBuffer.wrap(Uint8Array.from(bytes), { onFree: (old) => [old.fill(0xee), hook()] }),
  };
  const isWhole = ({ texts, error }) => expect([texts, error]).to.deep.equal([TEXTS, undefined]);
  const isPrefix = ({ texts }) => expect(texts).to.deep.equal(TEXTS.slice(0, texts.length));

  for (const [kind, maker] of Object.entries(BUFFERS)) {
    it(`can release a ${kind} source buffer`, () => {
      function release({ piece }) {
        if (piece === undefined) return;
        const { capacity, allocator } = piece;
        piece.free();
        allocator.allocate(capacity).sweep(0xee).release();
      }
      return atEveryCall(maker(), release, isWhole);
    });

    it(`cannot resize a ${kind} source buffer that is being read`, async () => {
      const refusals = new Set();
      function resize({ piece }) {
        try {
          piece?.expand(100_000);
        } catch (error) {
          refusals.add(error.code);
        }
      }
      await atEveryCall(maker(), resize, isWhole);
      expect([...refusals]).to.deep.equal(['ERR_NOT_RESIZABLE']);
    });

    it(`can return or abort the iterator over ${kind} buffers`, async () => {
      for (const stop of [(scene) => scene.iterator.return(), (scene) => scene.aborter.abort()]) {
        const act = (scene) => Object.assign(scene, { before: scene.texts.length, extra: stop(scene) });
        await atEveryCall(maker(), act, (scene) => {
          isPrefix(scene);
          expect([scene.texts.length, scene.piece]).to.deep.equal([scene.before, undefined]);
          expect(scene.error?.code).to.be.oneOf([undefined, 'ABORT_ERR']);
        });
      }
    });

    it(`can ask for the next frame of ${kind} buffers`, () => {
      function takeOne(scene) {
        scene.extra = scene.iterator.next().then(({ value }) => {
          if (value !== undefined) scene.texts.push(value.getText());
          value?.release();
        });
      }
      return atEveryCall(maker(), takeOne, ({ texts }) => expect(texts).to.have.members(TEXTS));
    });
  }

  it('can throw, which ends the frames and stops the source', async () => {
    const fail = () => expect.fail('planted');
    const stopped = new PassThrough().end('a');
    const iterator = frames(stopped, { measure: fail });
    expect((await rejection(iterator.next())).message).to.equal('planted');
    expect([(await iterator.next()).done, stopped.destroyed]).to.deep.equal([true, true]);
    const stubborn = { [Symbol.iterator]: () => ({ next: () => ({ value: 'long\n' }), return: fail }) };
    await rejection(textsOf(stubborn, lines({ maxFrameBytes: 1 })), 'ERR_FRAME_TOO_LONG');
    expect((await rejection(frames(stubborn, lines()).return())).message).to.equal('planted');
  });

  it('can throw from destroy(), which leaves no call unanswered', async () => {
    const stream = new PassThrough();
    stream.destroy = () => expect.fail('planted');
    const iterator = frames(stream, lines({ maxFrameBytes: 1 }));
    const failed = rejection(iterator.next(), 'ERR_FRAME_TOO_LONG');
    stream.write('long');
    await failed;
    delete stream.destroy;
    expect([(await iterator.next()).done, stream.destroyed]).to.deep.equal([true, true]);
  });

  it('can detach a plain piece, which is an error and never a wrong frame', async () => {
    const codes = new Set();
    await atEveryCall(
      (bytes) => Uint8Array.from(bytes),
      ({ piece }) => piece && detach(piece),
      (scene) => {
        isPrefix(scene);
        if (scene.texts.length < TEXTS.length) codes.add(scene.error?.code);
      },
    );
    expect([...codes]).to.deep.equal(['ERR_DETACHED']);
  });
});

describe('a detached piece', () => {
  it('is an error, whatever kind of view it is, and an empty one is not', async () => {
    for (const viewOf of [
      Buffer.from,
      (memory) => new Uint16Array(memory),
      (memory) => new DataView(memory),
      (memory) => own(IoBuffer.wrap(memory)),
    ]) {
      const buffer = new ArrayBuffer(8);
      const piece = viewOf(buffer);
      detach({ buffer });
      await rejection(readAll([piece]), 'ERR_DETACHED');
      expect(own(await readAll([viewOf(new ArrayBuffer(0))])).remaining).to.equal(0);
    }
  });

  it('is an error between two of its frames', async () => {
    for (const shrink of [detach, (piece) => piece.buffer.resize(2)]) {
      const piece = new Uint8Array(new ArrayBuffer(4, { maxByteLength: 4 })).fill(10);
      const iterator = frames([piece], lines());
      own((await iterator.next()).value);
      shrink(piece);
      await rejection(iterator.next(), 'ERR_DETACHED');
    }
  });
});

describe('frames at the end of the stack', () => {
  it('are all there or fail, and every later call is answered', async () => {
    const { outcomes } = await inProcess(async ({ CachedAllocator, frames, lines }) => {
      process.on('unhandledRejection', () => {});
      const allocator = new CachedAllocator({ leakDetection: 'off' });
      const iterators = Array.from({ length: 3000 }, () =>
        frames(['a', 'a\nb', '\nc'], lines(), { allocator }),
      );
      const firsts = [];
      let started = 0;
      (function dive() {
        try {
          dive();
        } catch {}
        if (started < iterators.length) firsts[started] = iterators[started++].next();
      })();
      async function outcomeOf(iterator, index) {
        const steps = await Promise.allSettled([firsts[index], ...[1, 2, 3].map(() => iterator.next())]);
        const texts = steps.map(({ value: step, reason }) => reason?.name ?? step?.value?.getText());
        return texts.filter(Boolean).join();
      }
      return { outcomes: [...new Set(await Promise.all(iterators.map(outcomeOf)))] };
    });
    expect(outcomes).to.have.members(['RangeError', 'aa,b,c']);
  });
});

describe("send, with users' code in a destination", () => {
  const writing = (write) => new Writable({ write: (chunk, _encoding, done) => done(void write(chunk)) });

  it('gives the bytes as they were, though the write releases or resizes the buffer', async () => {
    for (const act of [(buffer) => buffer.release(), (buffer) => buffer.expand(1000).sweep(0xee).release()]) {
      const allocator = cached();
      const buffer = bufferOf(allocator, 'mine');
      let seen;
      await send(
        writing((chunk) => {
          act(buffer);
          allocator.allocate(4).sweep(0xee).release();
          seen = chunk.toString();
        }),
        buffer,
      );
      expect(seen).to.equal('mine');
    }
  });

  it('holds lent bytes in place', async () => {
    const { createWriteStream, ...fs } = await import('node:fs');
    const allocator = cached();
    const buffer = bufferOf(allocator, 'mine');
    let seen;
    function write(_fd, chunk, _offset, length, _position, done) {
      throwsCode('ERR_NOT_RESIZABLE', () => buffer.expand(1000));
      buffer.release();
      allocator.allocate(4).sweep(0xee).release();
      seen = [chunk.toString(), chunk.buffer instanceof SharedArrayBuffer];
      setImmediate(done, null, length);
    }
    await send(createWriteStream('', { fd: 1, autoClose: false, fs: { ...fs, write } }), buffer);
    expect(seen).to.deep.equal(['mine', true]);
  });

  it('rejects if the write throws, and can be used again', async () => {
    const buffer = own(bufferOf(cached(), 'ab'));
    const writable = new PassThrough();
    writable.write = () => expect.fail('planted');
    expect((await rejection(send(writable, buffer))).message).to.equal('planted');
    delete writable.write;
    await send(writable, buffer);
    expect(String(writable.read())).to.equal('ab');
  });
});

describe('what leaves the library', () => {
  it('owns its memory, if it is a copy', async () => {
    const copies = new PassThrough();
    await send(copies, own(bufferOf(cached(), 'sent')));
    const putBack = new PassThrough({ objectMode: true }).end(Buffer.from('a\nrest'));
    const iterator = frames(putBack, lines(), { keepOpen: true });
    own((await iterator.next()).value);
    await iterator.return();
    await turn();
    for (const chunk of [copies.read(), putBack.read()]) expect(chunk.buffer.byteLength).to.equal(4);
  });

  for (const [fd, name] of [
    [1, 'stdout'],
    [2, 'stderr'],
  ]) {
    it(`is never the next owner's, on a process.${name} that is destroyed in mid-write`, async function () {
      skipOnWindows(this.test, `a write to a piped ${name} blocks on Windows, so none is ever pending`);
      const program = `
        const { CachedAllocator, send } = require('slabpool');
        const pool = new CachedAllocator({ maxBytes: 2 ** 21 });
        const mine = pool.allocate(2 ** 21).sweep(1);
        const sent = send(process.${name}, mine).catch(() => {});
        mine.release();
        process.${name}.destroy();
        sent.then(() => pool.allocate(2 ** 21).sweep(2).release()).then(() => process.send('reused', () => process.disconnect()));`;
      const stdio = ['ignore', 'ignore', 'ignore', 'ipc'].with(fd, 'pipe');
      const child = spawn(process.execPath, ['-e', program], { cwd: ROOT, stdio });
      cleanups.push(() => child.kill());
      await once(child, 'message');
      expect((await collect(child[name])).equals(Buffer.alloc(2 ** 21, 1))).to.equal(true);
    });
  }
});
