import { writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { join } from 'node:path';
import fc from 'fast-check';
import { readBlocks } from 'slabpool';
import { cleanups, dirtyPool } from '../../support/allocators.js';
import { expect, hexOf, rejection, throwsCode, warningsOf } from '../../support/expect.js';
import { scratchFolder } from '../../support/threads.js';

async function fileOf(text) {
  const path = join(scratchFolder(), 'input');
  writeFileSync(path, text);
  const file = await open(path);
  cleanups.push(() => file.close());
  return file;
}

/** Like a pipe, it gives at most `most` bytes at a time. */
function trickling(text, most) {
  const bytes = Buffer.from(text);
  let at = 0;
  const read = async (into, offset, length) => {
    const bytesRead = bytes.copy(into, offset, at, Math.min(at + Math.min(length, most), bytes.length));
    at += bytesRead;
    return { bytesRead };
  };
  return { fd: 3, read };
}

async function textsOf(file, options, texts = []) {
  for await (const block of readBlocks(file, options)) {
    expect(hexOf(block).slice(2 * block.limit)).to.match(/^0*$/);
    texts.push(block.getText());
    block.release();
  }
  return texts;
}

describe('readBlocks', () => {
  it('reads the range that createReadStream would, and moves the file only without a start', async () => {
    const file = await fileOf('0123456789');
    const ranges = [
      { start: 2, end: 8 },
      { start: 7 },
      { start: 3, end: 3 },
      { start: 9, end: 99 },
      { start: 10 },
      { end: 0 },
      { end: 3 },
      { end: Number.POSITIVE_INFINITY },
    ];
    const read = [];
    for (const range of ranges) read.push((await textsOf(file, { blockBytes: 4, ...range })).join('|'));
    expect(read).to.deep.equal(['2345|678', '789', '3', '9', '', '0', '1234', '5678|9']);
  });

  it('ends each block with the last record that fits, however the input arrives', async () => {
    const allocator = dirtyPool();
    const cases = fc.tuple(
      fc.string({ unit: fc.constantFrom('a', '\r', '\n', '\n'), maxLength: 40, size: 'max' }),
      fc.constantFrom('\n', '\r\n', '\n\n', '\na\n'),
      fc.integer({ min: 1, max: 16 }),
      fc.integer({ min: 1, max: 20 }),
      fc.nat(60),
    );
    const property = fc.asyncProperty(cases, async ([text, cutAfter, blockBytes, most, end]) => {
      const records = text
        .slice(0, end + 1)
        .split(cutAfter)
        .map((it, index, all) => (index < all.length - 1 ? it + cutAfter : it));
      const wanted = [];
      for (const [index, record] of records.entries()) {
        if (record === '' || wanted.at(-1) === 'ERR_FRAME_TOO_LONG') break;
        if (record.length > blockBytes) wanted.push('ERR_FRAME_TOO_LONG');
        // A block that is full cannot know that the input ends with it.
        else if (wanted.at(-1)?.length + record.length + Number(index === records.length - 1) <= blockBytes)
          wanted[wanted.length - 1] += record;
        else wanted.push(record);
      }
      const texts = [];
      await textsOf(trickling(text, most), { allocator, blockBytes, cutAfter, end }, texts).catch(
        ({ code }) => texts.push(code),
      );
      expect(texts).to.deep.equal(wanted);
    });
    await fc.assert(property, { seed: 35, numRuns: 3000 });
  });

  it('reads no more to fill a block once it has been left', async () => {
    let reads = 0;
    const read = async () => {
      if (++reads === 2) void blocks.return();
      return { bytesRead: 1 };
    };
    const blocks = readBlocks({ fd: 3, read }, { allocator: dirtyPool(), blockBytes: 8, cutAfter: '\n' });
    expect([(await blocks.next()).done, reads]).to.deep.equal([true, 2]);
  });

  it('says where a record is too long, and which line ends the file has', async () => {
    const messageFor = async (text, cutAfter) =>
      (await rejection(textsOf(await fileOf(text), { cutAfter, blockBytes: 8 }), 'ERR_FRAME_TOO_LONG'))
        .message;
    expect(await messageFor('one\rtwo\rthree\r', '\n'))
      .to.include('from byte 0 have no "\\n"')
      .and.include('cutAfter: "\\r"');
    expect(await messageFor('one\ntwo\nthree\n', '\r\n')).to.include('cutAfter: "\\n"');
    expect(await messageFor('one\r\nseventy\r\n', 10))
      .to.include('from byte 5')
      .and.include('raise blockBytes');
  });

  it('ignores an option of the wrong type with a warning, and refuses a bad value', async () => {
    const file = await fileOf('one\ntwo');
    const warnings = await warningsOf(async () =>
      expect(
        await textsOf(file, { start: new Date(), end: () => {}, cutAfter: true, blockBytes: 5 }),
      ).to.deep.equal(['one\nt', 'wo']),
    );
    expect(warnings.map(({ code }) => code)).to.deep.equal(new Array(3).fill('SLABPOOL_IGNORED_OPTION'));
    for (const bad of [
      { start: -1 },
      { start: 0.5 },
      { end: Number.NaN },
      { start: 2, end: 1 },
      { cutAfter: '' },
      { cutAfter: 256 },
    ])
      throwsCode('ERR_OUT_OF_RANGE', () => readBlocks(file, bad));
  });
});
