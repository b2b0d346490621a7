import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tally } from '../../build/examples/pipeline/tally.cjs';
import { batchesOf, readText } from '../../build/examples/pipeline/text.js';
import { expect } from '../support/expect.js';
import { node, ROOT, scratchFolder } from '../support/threads.js';

const MAIN = join(ROOT, 'build/examples/pipeline/main.js');
const pipelineIn = (folder, ...args) => node([MAIN, ...args], { env: { ...process.env, INIT_CWD: folder } });
const CHECKED = /by channel, \d+ MiB\/s by postMessage.*equals one thread's.*buffers live: 0/s;

describe('the pipeline example', () => {
  it('checks both ways against one thread, on a file of the checkout', async () => {
    const { status, stdout, stderr } = await node([MAIN]);
    expect([status, stderr]).to.deep.equal([0, '']);
    expect(stdout)
      .to.match(/^\d{5,} lines/m)
      .and.match(CHECKED);
  });

  it('takes a file by its relative path, even an empty one', async () => {
    const folder = scratchFolder();
    writeFileSync(join(folder, 'no text'), '');
    expect((await pipelineIn(folder, 'no text')).stdout)
      .to.include('0 lines, 0 words')
      .and.match(CHECKED);
  });

  it('counts the same text alike, however it was saved', async () => {
    const path = join(scratchFolder(), 'text');
    const text = 'one two\n\n  thrée\tfour\nfive';
    const utf16 = Buffer.from(`\ufeff${text}`, 'utf16le');
    const [, , checksum] = tally(Buffer.from(text));
    const endings = ['\r\n', '\r'].map((ending) => text.replaceAll('\n', ending));
    for (const saved of [
      text,
      `${text}\n`,
      `\ufeff${text}`,
      ...endings,
      utf16,
      Buffer.from(utf16).swap16(),
    ]) {
      writeFileSync(path, saved);
      const read = await readText(path);
      expect(tally(read)).to.deep.equal([4, 5, checksum]);
      expect(batchesOf(read, 3).map((batch) => tally(batch)[0])).to.deep.equal([1, 2, 1]);
    }
  });

  it('gives one line for what it cannot read', async () => {
    const folder = scratchFolder();
    writeFileSync(join(folder, 'binary'), Buffer.alloc(4));
    const cases = {
      missing: /missing.*no such file/,
      '.': /cannot read.*directory/,
      binary: /not text/,
      '--help': /usage/,
    };
    for (const [argument, reason] of Object.entries(cases)) {
      const { status, stderr } = await pipelineIn(folder, argument);
      expect([status, stderr.trim().split('\n').length], stderr).to.deep.equal([1, 1]);
      expect(stderr).to.match(reason);
    }
  });
});
