import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { IoBuffer } from 'slabpool';
import { run } from 'slabpool/piscina';
import { bufferOf, cached, own } from '../support/allocators.js';
import { expect, rejection, throwsCode } from '../support/expect.js';
import { holdOne, ROOT, scratchFolder, spawn } from '../support/threads.js';

describe('two copies of slabpool', () => {
  async function secondCopy(edit = (source) => source) {
    const folder = scratchFolder();
    cpSync(join(ROOT, 'dist'), folder, { recursive: true });
    writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
    writeFileSync(join(folder, 'core.cjs'), edit(readFileSync(join(folder, 'core.cjs'), 'utf8')));
    return import(pathToFileURL(join(folder, 'index.js')));
  }

  it('share buffers by handles, and each recovers only the dead', async () => {
    const other = await secondCopy();
    const allocator = cached();
    const theirs = own(other.IoBuffer.receive(bufferOf(allocator, 'both').transfer()));
    expect(theirs.getString()).to.equal('both');
    await rejection(run({ run() {}, threads: [], on() {} }, theirs), 'ERR_NOT_SHAREABLE');
    const workers = [1, 2].map(() => spawn(holdOne, allocator.share()));
    await Promise.all(workers.map((worker) => worker.next()));
    await workers[0].terminate();
    expect(allocator.stats()).to.include({ liveBuffers: 2, reclaimed: 1 });
  });

  it('refuse handles of another layout', async () => {
    const other = await secondCopy((source) =>
      source.replace(/LAYOUT_VERSION = \d+/, 'LAYOUT_VERSION = 999'),
    );
    const handle = cached().allocate(1).transfer();
    expect(throwsCode('ERR_STALE_HANDLE', () => other.IoBuffer.receive(handle)).message).to.match(
      /layout version \d+.*uses 999/,
    );
    expect(IoBuffer.revoke(handle)).to.equal(true);
  });
});
