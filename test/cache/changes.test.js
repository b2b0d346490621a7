import fc from 'fast-check';
import { SharedCache } from 'slabpool';
import { cached, KIB, own, simple } from '../support/allocators.js';
import { expect, throwsCode } from '../support/expect.js';
import { inProcess, spawn, VIRTUAL_TIME } from '../support/threads.js';
import { EXHAUSTED, keysOf, open, PIN, textAt } from './support.js';

/** Makes each step on a cache and on a Map, and returns what each gave. It runs under virtual time. */
async function againstModel({ SharedCache, data: runs }) {
  const [USUAL_MS, NEVER] = [50, Number.POSITIVE_INFINITY];
  const [ours, theirs] = [[], []];
  let time = 0;
  for (const steps of runs) {
    const cache = new SharedCache({ maxBytes: 2 ** 20, ttlMs: USUAL_MS });
    const model = new Map();
    const put = (key, text, { ttlMs, pin = false }) =>
      model.set(key, { text, pin, endsAt: time + (ttlMs ?? (pin ? NEVER : USUAL_MS)) });
    for (const { verb, key, text, options } of steps) {
      for (const [name, { endsAt }] of model) if (endsAt <= time) model.delete(name);
      const old = model.get(key);
      const keepsExpiry = old && options.ttlMs === undefined && (options.pin ?? old.pin) === old.pin;
      const [call, expected] = {
        advance: [() => void globalThis.advance(20), () => void (time += 20)],
        set: [() => cache.set(key, text, options), () => Boolean(put(key, text, options))],
        getText: [() => cache.getText(key), () => old?.text],
        getBytes: [() => cache.getBytes(key)?.toString(), () => old?.text],
        delete: [() => cache.update(key, () => null), () => model.delete(key)],
        touch: [
          () => cache.touch(key, options.ttlMs),
          () => Boolean(old && put(key, old.text, { ...options, pin: old.pin })),
        ],
        update: [
          () => cache.update(key, (value) => `${value?.getText() ?? 'new'}!`, options),
          () => {
            const next = `${old?.text ?? 'new'}!`;
            if (keepsExpiry) old.text = next;
            else put(key, next, { ...options, pin: options.pin ?? old?.pin });
            return old !== undefined || options.ttlMs !== 0;
          },
        ],
        increment: [
          () => cache.increment(key, -3, options),
          () => {
            if (old && !/^-?\d+$/.test(old.text)) return 'ERR_BAD_DATA';
            if (old) old.text = `${old.text - 3}`;
            else put(key, '-3', options);
            return Number(model.get(key).text);
          },
        ],
        fetch: [
          async () => {
            const value = await cache.fetch(key, () => text, options);
            return [value.getText(), value.release()][0];
          },
          () => (old ?? put(key, text, options).get(key)).text,
        ],
      }[verb];
      const result = await (async () => call())().catch(({ code }) => code);
      const info = cache.info(key);
      ours.push([verb, result, info && [info.bytes, Math.round(info.ttlMs), info.pin]]);
      const [wanted, now] = [expected(), model.get(key)];
      theirs.push([
        verb,
        wanted,
        now?.endsAt > time ? [now.text.length, now.endsAt - time, now.pin] : undefined,
      ]);
    }
    cache.destroy();
    ours.push(cache.allocator.stats().liveBuffers);
    theirs.push(0);
  }
  return { ours, theirs };
}

describe("a cache's changes", () => {
  it('agree with a model', async () => {
    const step = fc.record({
      verb: fc.constantFrom(...'advance set getText getBytes delete touch update increment fetch'.split(' ')),
      key: fc.constantFrom('a', 'b'),
      text: fc.constantFrom('', '7', 'seven'),
      options: fc.record({ ttlMs: fc.constantFrom(0, 30, 70), pin: fc.boolean() }, { requiredKeys: [] }),
    });
    const runs = fc.sample(fc.array(step, { minLength: 30, maxLength: 30 }), { seed: 34, numRuns: 40 });
    const { ours, theirs } = await inProcess(againstModel, runs, VIRTUAL_TIME);
    expect(ours).to.have.length(40 * 31);
    expect(ours).to.deep.equal(theirs);
  });

  it('lose no update among more threads than cores', async () => {
    const cache = open();
    const count = ({ SharedCache, data, post }) => {
      const cache = SharedCache.attach(data);
      for (let round = 0; round < 2000; round++) {
        cache.increment('count');
        cache.update('twos', (value) => `${Number(value?.getText() ?? 0) + 2}`);
        cache.touch('count', 1e9);
      }
      post('done');
    };
    await Promise.all(Array.from({ length: 5 }, () => spawn(count, cache.share()).next()));
    expect([cache.getText('count'), cache.getText('twos')]).to.deep.equal(['10000', '20000']);
  });

  it('give copies that count as reads, at any length', () => {
    const cache = open();
    for (const length of [0, 3, 255, 513, 2048, 2049, 100_000]) {
      const text = Array.from({ length }, (_, index) => index % 10).join('');
      cache.set(
        'key',
        own(cache.allocator.from(`_${text}`))
          .skip(1)
          .acquire(),
        { transfer: true },
      );
      const bytes = cache.getBytes('key');
      expect([cache.getText('key'), `${bytes}`, bytes.buffer instanceof ArrayBuffer]).to.deep.equal([
        text,
        text,
        true,
      ]);
    }
    expect([
      cache.getText('none'),
      cache.getBytes('none'),
      cache.info('none'),
      cache.info('key').bytes,
    ]).to.deep.equal([undefined, undefined, undefined, 100_000]);
    expect(cache.stats()).to.include({ hits: 14, misses: 2 });
    for (const length of [1, 5000]) {
      cache.set('key', Buffer.alloc(length, 0xff));
      throwsCode('ERR_BAD_DATA', () => cache.getText('key'));
    }
  });

  it('lend the value, keep it whole if it is returned, and take a reference from any other buffer', () => {
    const cache = open();
    const addressOf = () => own(cache.get('key')).bytes().byteOffset;
    cache.set('key', 'whole');
    const address = addressOf();
    let lent;
    expect(cache.update('key', (value) => (lent = value).skip(2), PIN)).to.equal(true);
    expect([
      lent.isReleased,
      textAt(cache, 'key'),
      cache.info('key').pin,
      cache.touch('key'),
      addressOf(),
    ]).to.deep.equal([true, 'whole', true, true, address]);
    const made = [];
    cache.update('key', () => {
      if (made.length === 0) cache.set('key', 'between');
      made.push((made.length === 0 ? cache.allocator : simple()).from('mine'));
      return made.at(-1);
    });
    expect([made.map((it) => it.isReleased), textAt(cache, 'key')]).to.deep.equal([[true, true], 'mine']);
  });

  it('change nothing when they fail', () => {
    const cache = open({ maxBytes: KIB });
    cache.set('key', '1');
    const failure = new Error('mine');
    expect(() =>
      cache.update('key', () => {
        throw failure;
      }),
    ).to.throw(failure);
    throwsCode(EXHAUSTED, () => cache.update('key', () => new Uint8Array(2 * KIB)));
    throwsCode(EXHAUSTED, () => cache.update('key', () => cache.allocator.allocate(2 * KIB)));
    for (const change of [
      async () => 'late',
      async (value) => (await value).getText(),
      () => 5,
      'no function',
    ])
      throwsCode('ERR_OUT_OF_RANGE', () => cache.update('key', change));
    let calls = 0;
    throwsCode('ERR_OUT_OF_RANGE', () => cache.update('key', () => cache.set('key', '1') && `${++calls}`));
    for (const by of [0.5, Number.NaN, '1', 1n, null, Number.MAX_SAFE_INTEGER])
      throwsCode('ERR_OUT_OF_RANGE', () => cache.increment('key', by));
    for (const ttlMs of [-1, '5', null]) throwsCode('ERR_OUT_OF_RANGE', () => cache.touch('key', ttlMs));
    expect([calls, cache.update('key', () => {}), textAt(cache, 'key'), keysOf(cache)]).to.deep.equal([
      1000,
      false,
      '1',
      ['key'],
    ]);
  });

  it('delete no value that they have not seen', () => {
    const cache = open();
    cache.set('lock', 'mine');
    const unlock = (value) => (value.getText() === 'mine' ? cache.set('lock', 'theirs') && null : undefined);
    expect([cache.update('lock', unlock), textAt(cache, 'lock')]).to.deep.equal([false, 'theirs']);
  });

  it("outlast any number of other threads' writes", () => {
    const cache = open();
    let calls = 0;
    cache.update('key', () => {
      if (++calls > 1100) return 'mine';
      cache.set('key', 'theirs');
      // As if another thread had made that write.
      cache._table.writes--;
      return 'too late';
    });
    expect([calls, textAt(cache, 'key')]).to.deep.equal([1101, 'mine']);
  });

  it('release a buffer that a promise gives too late', async () => {
    const cache = open();
    const late = cache.allocator.from('late');
    throwsCode('ERR_OUT_OF_RANGE', () => cache.update('key', async () => late));
    await undefined;
    expect(late.isReleased).to.equal(true);
  });

  it('count only decimal text, as Redis does', () => {
    const cache = open();
    for (const text of ['', ' 1', '1\n', '+1', '01', '-0', '1.0', '1e3', '0x1', '١', '1'.repeat(5000)]) {
      cache.set('key', text);
      throwsCode('ERR_BAD_DATA', () => cache.increment('key'));
    }
    cache.set('key', '9007199254740993');
    throwsCode('ERR_OUT_OF_RANGE', () => cache.increment('key', 0));
    expect(cache.increment('key', -2)).to.equal(Number.MAX_SAFE_INTEGER);
  });

  it('warn once of a buffer that was not flipped', async () => {
    const { counts } = await inProcess(async ({ SharedCache, IoBuffer, turns }) => {
      const [cache, codes, counts] = [new SharedCache({ maxBytes: 4096 }), [], []];
      process.on('warning', ({ code }) => codes.push(code));
      const written = IoBuffer.allocate(4).putInt(1);
      for (const value of [IoBuffer.allocate(0), written, written]) {
        cache.set('key', value);
        await turns();
        counts.push(codes.filter((code) => code === 'SLABPOOL_EMPTY_VALUE').length);
      }
      return { counts };
    });
    expect(counts).to.deep.equal([0, 1, 1]);
  });

  it("leave a subclass's members of the same names alone", () => {
    class Own extends SharedCache {}
    for (const name of ['getText', 'getBytes', 'update', 'increment', 'touch', 'info', 'fetch'])
      Own.prototype[name] = expect.fail;
    const cache = new Own({ maxBytes: KIB, allocator: cached() });
    expect([
      cache.set('key', 'value'),
      cache.has('key'),
      textAt(cache, 'key'),
      cache.delete('key'),
    ]).to.deep.equal([true, true, 'value', true]);
  });
});
