import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect } from 'chai';
import { CachedAllocator } from 'slabpool';
import { launch } from './chromium.js';

const SPEEDSCOPE = new URL('dist/release/index.html', import.meta.resolve('speedscope/package.json')).href;

describe('a profile, in speedscope', () => {
  let browser;
  let folder;

  before(async () => {
    folder = mkdtempSync(join(tmpdir(), 'slabpool-profile-'));
    browser = await launch();
  });
  after(async () => {
    await browser?.close();
    rmSync(folder, { recursive: true });
  });

  it('shows each site with its estimate', async () => {
    const allocator = new CachedAllocator({ leakDetection: 'sampled' });
    const kept = [];
    (function manySmall() {
      for (let count = 0; count < 12_288; count++) kept.push(allocator.allocateUnsafe(4096));
    })();
    (function fewLarge() {
      for (let count = 0; count < 3; count++) kept.push(allocator.allocateUnsafe(2 ** 21));
    })();
    const [source, output] = ['leak.json', 'leak.heapprofile'].map((name) => join(folder, name));
    writeFileSync(source, JSON.stringify(allocator.snapshot()));
    for (const buffer of kept) buffer.release();
    execFileSync(process.execPath, ['dist/command.cjs', 'profile', source, output]);

    const page = await browser.newPage();
    await page.route(/^http/, (route) => route.abort());
    await page.goto(SPEEDSCOPE);
    await page.locator('input[type=file]').setInputFiles(output);
    await page.getByText('Sandwich').click();
    const cells = (name) => page.locator('tr', { hasText: name }).textContent();
    expect(await cells('manySmall')).to.match(/^48\.00 MB \(89%\)48\.00 MB/);
    expect(await cells('fewLarge')).to.match(/^6\.00 MB \(11%\)6\.00 MB/);
  });
});
