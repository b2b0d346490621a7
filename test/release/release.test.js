import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from '../support/expect.js';
import { compileFrozen } from '../support/frozen.js';
import { node, ROOT } from '../support/threads.js';

/** What a release has promised. None of these is ever edited: a later release adds files of its own. */
const FROZEN = {
  'test/release/program-1.ts': '09ebf90f0b06f2d8',
  'test/fixtures/stored/snapshot-1.json': 'fd88da5a28c127ad',
  'test/fixtures/stored/values-1.bin': '3c8402d0d5fd76cf',
  'test/release/program-2.ts': '85e5de484511e980',
  'test/fixtures/stored/snapshot-2.json': '2afb32baefbe4a80',
  'test/release/program-3.ts': '77aa6fd10cb524e4',
  'test/fixtures/stored/snapshot-3.json': '20cef28774dd90c4',
};

describe('the released interface', () => {
  it('is declared as slabpool.api.md lists it', async () => {
    const extractor = 'node_modules/@microsoft/api-extractor/bin/api-extractor';
    const { status, stdout, stderr } = await node([
      extractor,
      'run',
      '-c',
      'test/release/api-extractor.json',
    ]);
    expect(status, `${stdout}${stderr}If the change only adds, accept it with: npm run api`).to.equal(0);
  });

  for (const [name, uses] of [
    ['program-1.ts', 'every export of the first release'],
    ['program-2.ts', 'what the second release added'],
    ['program-3.ts', 'what the third release added'],
  ]) {
    it(`compiles and runs a program that uses ${uses}`, async () => {
      expect(await node([await compileFrozen(name)])).to.deep.equal({
        status: 0,
        stdout: 'all is as released\n',
        stderr: '',
      });
    });
  }

  it('keeps its frozen files as they were', () => {
    for (const [file, hash] of Object.entries(FROZEN)) {
      const digest = createHash('sha256').update(readFileSync(join(ROOT, file)));
      expect(digest.digest('hex').slice(0, 16), file).to.equal(hash);
    }
  });
});
