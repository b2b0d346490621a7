import { run } from 'slabpool/piscina';
import { runAs, runBareAs, startPool, WORKER } from '../piscina/pool.js';
import { bufferOf, cached, custom, EVERY_KIND, own } from '../support/allocators.js';
import { expect, rejection, warningsOf } from '../support/expect.js';
import { node } from '../support/threads.js';

/** It has these bytes, in private memory that holds nothing else. */
function expectCopy(view, bytes) {
  expect(view.buffer).to.be.instanceOf(ArrayBuffer);
  expect(Buffer.from(view.buffer)).to.deep.equal(Buffer.from(bytes));
}

const sixteen = (byte) => Buffer.alloc(16, byte);

describe("a view of an allocator's memory", () => {
  for (const [kind, make] of EVERY_KIND) {
    it(`in a result is a copy, with the ${kind} allocator`, async () => {
      const request = own(bufferOf(make(), 'alice, and more'));
      expectCopy(
        await runAs(startPool(), ({ request }) => request.bytes().subarray(0, 5), { request }),
        'alice',
      );
    });
  }

  for (const [name, call] of Object.entries({ run: runAs, 'pool.run': runBareAs })) {
    it(`keeps its class, through ${name}`, async () => {
      const names = Object.getOwnPropertyNames(globalThis).filter((it) =>
        /^\w+\d\w*Array$|^DataView$/.test(it),
      );
      const handler = ({ names }, { filled }) => {
        const { buffer, byteOffset } = filled(7).bytes();
        return names.map(
          (it) => new globalThis[it](buffer, byteOffset + 8, 8 / (globalThis[it].BYTES_PER_ELEMENT ?? 1)),
        );
      };
      const views = await call(startPool(), handler, { names });
      expect(views.map((view) => view.constructor.name))
        .to.deep.equal(names)
        .and.to.include('BigInt64Array');
      for (const view of views) expectCopy(view, Buffer.alloc(8, 7));
    });

    it(`is copied once wherever it is in a result, through ${name}`, async () => {
      const result = await call(startPool(), (_, { filled }) => {
        const view = filled(1).bytes();
        return {
          list: [[view]],
          long: new Array(100).fill(view),
          map: new Map([[view, view]]),
          set: new Set([view]),
          error: new Error('', { cause: view }),
          target: Object.assign(new EventTarget(), { view }),
          get got() {
            return view;
          },
        };
      });
      const { list, long, map, set, error, target, got } = result;
      expect(
        new Set([list[0][0], ...long, ...[...map][0], ...set, error.cause, target.view, got]).size,
      ).to.equal(1);
      expectCopy(got, sixteen(1));
    });

    it(`is copied in what a handler throws or moves, through ${name}`, async () => {
      const pool = startPool();
      const thrown = (wrap) =>
        rejection(call(pool, `(_, { filled }) => { throw (${wrap})(filled(2).bytes()); }`));
      expectCopy(await thrown((view) => view), sixteen(2));
      expectCopy((await thrown((view) => [{ view }]))[0].view, sixteen(2));
      expectCopy(
        (await thrown((cause) => new Error('', { cause: new Error('', { cause }) }))).cause.cause,
        sixteen(2),
      );
      expectCopy(await call(pool, (_, { filled, Piscina }) => Piscina.move(filled(3).bytes())), sixteen(3));
    });
  }

  it("is copied in an error's fields, before the handler's buffers are dropped", async () => {
    const request = cached({ leakDetection: 'all' }).allocate(16).sweep(4);
    const handler = ({ request }) => {
      const inner = Object.assign(new Error(), { bytes: request.bytes() });
      throw Object.assign(new AggregateError([inner]), { detail: { words: request.bytes() } });
    };
    const failed = rejection(runAs(startPool(), handler, { request }));
    request.release();
    const { errors, detail } = await failed;
    for (const view of [errors[0].bytes, detail.words]) expectCopy(view, sixteen(4));
  });

  it('in a payload stays shared, and comes back as a copy, even from a later task', async () => {
    const [buffer, pool] = [own(custom().allocate(16)), startPool()];
    await warningsOf(async () => {
      const result = await runAs(pool, ({ views }) => (globalThis.kept = views[0].fill(5)), {
        views: [buffer.bytes()],
      });
      expect(buffer.bytes()).to.deep.equal(sixteen(5));
      expectCopy(result, sixteen(5));
      expectCopy(await run(pool, buffer.bytes()), sixteen(5));
    });
    expectCopy(await runAs(pool, () => globalThis.kept.subarray(14)), [5, 5]);
  });

  it('in a payload causes one warning, and other views none', async () => {
    const program = `const { Piscina } = require('piscina');
      const { run } = require('slabpool/piscina');
      const buffer = require('slabpool').IoBuffer.allocate(8);
      const pool = new Piscina({ filename: '${WORKER}', name: 'echo', maxThreads: 1 });
      process.on('warning', ({ code, message }) => console.log(code, /the buffer itself/.test(message)));
      (async () => {
        await run(pool, [new Uint8Array(new SharedArrayBuffer(8)), Buffer.from('a'), buffer]);
        console.log('quiet so far');
        for (const payload of [{ deep: [buffer.bytes()] }, buffer.bytes()]) await run(pool, payload);
      })();`;
    expect((await node(['-e', program])).stdout).to.equal('quiet so far\nSLABPOOL_UNHELD_VIEW true\n');
  });
});

describe('a view of other shared memory', () => {
  it('stays shared both ways', async () => {
    const flags = new Int32Array(new SharedArrayBuffer(4));
    const buffer = own(cached().allocate(1));
    const result = await runAs(startPool(), ({ flags, buffer }) => [flags, buffer.bytes()], {
      flags,
      buffer,
    });
    result[0][0] = 9;
    expect(flags[0]).to.equal(9);
  });
});
