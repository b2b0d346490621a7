import { randomBytes } from 'node:crypto';
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { BLOCK_BYTES, PAGE_BYTES, pack } from '../../build/examples/cache/blocks.cjs';
import { measure } from '../../build/examples/cache/measure.js';
import { planTasks } from '../../build/examples/cache/reads.js';
import { expect } from '../support/expect.js';
import { node, ROOT, scratchFolder } from '../support/threads.js';

const MAIN = join(ROOT, 'build/examples/cache/main.js');
const cacheIn = (folder, ...args) =>
  node([MAIN, ...args], { env: { ...process.env, INIT_CWD: folder, TMPDIR: folder } });

describe('the cache example', () => {
  it('answers every read on both sides, through evictions and aborts', async () => {
    const folder = scratchFolder();
    writeFileSync(join(folder, 'some data'), randomBytes(24 * BLOCK_BYTES + 5));
    const { status, stdout, stderr } = await cacheIn(folder, 'some data');
    expect([status, stderr]).to.deep.equal([0, '']);
    expect(stdout).to.include('all 1600 answers of each side match the original file');
    for (const side of ['SharedCache', 'lru-cache']) {
      const row = stdout.match(new RegExp(`^${side} +\\d+ +([\\d.]+)% +(\\d+) +(\\d+) +\\d+ MiB$`, 'm'));
      const [hitRatio, decompressions, aborted] = row.slice(1).map(Number);
      expect(hitRatio, side).to.be.above(0);
      expect(decompressions, side).to.be.above(25);
      expect(aborted, side).to.equal(4);
    }
    expect(readdirSync(folder)).to.deep.equal(['some data']);
  });

  it('catches one wrong bit, in the last read', async () => {
    const folder = scratchFolder();
    const packed = (name, bytes) => {
      writeFileSync(join(folder, name), bytes);
      return pack(join(folder, name), join(folder, `${name}.blocks`));
    };
    const bytes = randomBytes(PAGE_BYTES + 1);
    const { checksums } = await packed('right', bytes);
    bytes[PAGE_BYTES] ^= 1;
    const { store } = await packed('wrong', bytes);
    const job = { store, tasks: [[0], [0, PAGE_BYTES]], workers: 1, cachedBlocks: 1, aborts: 0 };
    const error = await measure('SharedCache', job, checksums).catch((error) => error);
    expect(error.message).to.match(/^SharedCache gave \d+ at offset 4096, not \d+$/);
  });

  it('plans reads that stay inside the file, however short', () => {
    for (const pages of [1, 16, 17]) {
      const read = new Set(planTasks(pages).flat());
      expect([...read]).to.have.members(Array.from({ length: pages }, (_, page) => page * PAGE_BYTES));
    }
  });

  it('gives one line for what it cannot read', async () => {
    const folder = scratchFolder();
    writeFileSync(join(folder, 'nothing'), '');
    const cases = {
      missing: /missing.*no such file/,
      '.': /not a regular file/,
      nothing: /it is empty/,
      '--help': /usage/,
    };
    for (const [argument, reason] of Object.entries(cases)) {
      const { status, stderr } = await cacheIn(folder, argument);
      expect([status, stderr.trim().split('\n').length], stderr).to.deep.equal([1, 1]);
      expect(stderr).to.match(reason);
    }
  });
});
