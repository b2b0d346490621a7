import { ByteStream, CompositeBuffer, CompositeReader, CompositeWriter, frames, lines } from 'slabpool';
import { expect, warningsOf } from '../support/expect.js';

const stream = (options) => new ByteStream(options);
const reader = (options) => new CompositeReader(new CompositeBuffer(), options);
const writer = (options) => new CompositeWriter(new CompositeBuffer(), options);

describe('a misspelt option', () => {
  it('warns once, with the right name', async () => {
    const slips = [
      [stream, 'maxbytes', 'maxBytes'],
      [stream, 'max_bytes', 'maxBytes'],
      [stream, 'maxByte', 'maxBytes'],
      [stream, 'alocator', 'allocator'],
      [stream, 'autoDicsrad', 'autoDiscard'],
      [reader, 'autofree', 'autoFree'],
      [writer, 'flsuher', 'flusher'],
    ];
    for (const [make, typed, right] of slips) {
      const warnings = await warningsOf(() => [make({ [typed]: 1 }), make({ [typed]: 1 })]);
      expect(
        warnings.map(({ code }) => code),
        typed,
      ).to.eql(['SLABPOOL_UNKNOWN_OPTION']);
      expect(warnings[0].message).to.include(`"${typed}"`).and.include(`Did you mean "${right}"?`);
    }
  });

  it('includes a limit that was given to frames, unless its decoder has the same', async () => {
    const options = { maxFrameBytes: 2 };
    expect(await warningsOf(() => frames([], lines(options), options))).to.eql([]);
    const [{ code, message }] = await warningsOf(() => frames([], lines(), options));
    expect([code, message.includes('lines({ maxFrameBytes })')]).to.eql(['SLABPOOL_IGNORED_OPTION', true]);
  });

  it("is not seen in a program's own keys, and never throws", async () => {
    const warnings = await warningsOf(() => {
      stream({ minBytes: 1, name: 'a', '': 1, maxBytes: 8, MAXBYTES: 8, [Symbol('maxbytes')]: 1 });
      writer({ autoFree: true, flush: true });
      stream(Object.defineProperty({}, 'extra', { enumerable: true, get: expect.fail }));
      stream(new Proxy({}, { ownKeys: expect.fail }));
    });
    expect(warnings).to.eql([]);
  });
});
