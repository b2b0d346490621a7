/** Needs `chromium` and `promtool` on the PATH. With SCREENSHOT=FILE it also takes the picture for the docs. */
import { spawn, spawnSync } from 'node:child_process';
import { createInterface } from 'node:readline';
import { expect } from 'chai';
import { CachedAllocator, SimpleAllocator } from 'slabpool';
import { prometheusText, serveDashboard } from 'slabpool/diagnostics';
import { launch } from './chromium.js';

const HOSTILE = '<img src=x onerror="document.title=1"></script>"\\\n\ud800';

describe('the dashboard, in Chromium', () => {
  let browser;

  before(async () => {
    browser = await launch();
  });
  after(() => browser?.close());

  async function visit(url, width = 1240) {
    const page = await browser.newPage({ viewport: { width, height: 860 } });
    const problems = [];
    page.on('pageerror', (error) => problems.push(error.message));
    page.on('console', (message) => message.type() === 'error' && problems.push(message.text()));
    page.on('request', (request) => request.url().startsWith(url) || problems.push(request.url()));
    await page.goto(url);
    await page.getByText('updated').waitFor();
    return { page, problems };
  }

  it('shows names and stacks as text, follows the pool, and says when it is gone', async () => {
    const allocator = new CachedAllocator({ name: HOSTILE, leakDetection: 'all' });
    const dashboard = await serveDashboard([allocator, new SimpleAllocator()]);
    try {
      const { page, problems } = await visit(dashboard.url);
      const buffer = { '<img src=y>': () => allocator.allocate(3 * 2 ** 20) }['<img src=y>']();
      await page.getByText('3 MiB in 1').waitFor();
      expect(await page.locator('h2').first().textContent()).to.include(HOSTILE.slice(0, -2));
      expect(await page.locator('.leak pre').textContent()).to.include('<img src=y>');
      expect([await page.locator('img').count(), await page.title(), problems]).to.deep.equal([
        0,
        'slabpool',
        [],
      ]);
      const isLiveBlue = (canvas) =>
        canvas.getContext('2d').getImageData(5, 5, 1, 1).data.join() === '37,99,235,255';
      expect(await page.locator('.map').first().evaluate(isLiveBlue)).to.equal(true);
      buffer.release();
      await dashboard.close();
      await page.getByText('not answering').waitFor();
    } finally {
      await dashboard.close();
    }
  });

  it('puts stacks first, draws at once, shows resident bytes and references, and fits a phone', async () => {
    const allocator = new CachedAllocator({ name: 'x'.repeat(200), leakDetection: 'all' });
    const slice = { '<img src=z>': (buffer) => buffer.slice() }['<img src=z>'](allocator.allocate(2 ** 20));
    const snapshot = allocator.snapshot();
    snapshot.leaks.unshift({ count: 9, bytes: 2 ** 30, threadId: 0, state: 'held' });
    allocator.snapshot = () => snapshot;
    const dashboard = await serveDashboard([allocator]);
    try {
      const { page, problems } = await visit(dashboard.url, 320);
      const rows = await page.locator('.leak').allTextContents();
      expect(rows[0]).to.match(/Still held: 1 reference sliced.*<img src=z>.*Allocated/s);
      expect(rows[1]).to.include('Not tracked');
      expect(await page.locator('.tiles').textContent()).to.match(/MiBresident/);
      const isFilled = (canvas) => canvas.getContext('2d').getImageData(100, 150, 1, 1).data[3] > 0;
      expect(await page.locator('.chart').evaluate(isFilled)).to.equal(true);
      const overflow = (element) => element.scrollWidth - element.clientWidth;
      for (const part of ['html', '.classes', '.threads'])
        expect(await page.locator(part).evaluate(overflow), part).to.equal(0);
      expect([await page.locator('img').count(), problems]).to.deep.equal([0, []]);
    } finally {
      slice.release();
      await dashboard.close();
    }
  });

  it('shows the worst site first, summed over its threads, above the slabs and apart from caches', async () => {
    const allocator = new CachedAllocator();
    const row = (stack, threadId, bytes, mib) => ({
      count: 1,
      bytes,
      estimatedBytes: mib * 2 ** 20,
      threadId,
      state: 'held',
      stack,
      ageMs: 0,
    });
    const leaks = [
      { ...row('at kept', 0, 64, 99), cached: true },
      row('at few', 0, 2 ** 22, 4),
      row('at many', 1, 64, 3),
      row('at many', 2, 64, 3),
      row(undefined, 1, 2 ** 30, 0),
    ];
    const snapshot = { ...allocator.snapshot(), leaks };
    allocator.snapshot = () => snapshot;
    const dashboard = await serveDashboard([allocator]);
    try {
      const { page, problems } = await visit(dashboard.url);
      expect(await page.locator('.leak').allTextContents()).to.deep.equal([
        'About 6 MiB (estimated from 2 buffers) held on thread 1, held on thread 2, oldest 0.0 sat many',
        'About 4 MiB (estimated from 1 buffer) held on thread 0, oldest 0.0 sat few',
      ]);
      const [sites, slabs] = await Promise.all(
        ['.leaks', '.map'].map((part) => page.locator(part).boundingBox()),
      );
      expect([sites.y + sites.height < slabs.y, problems]).to.deep.equal([true, []]);
    } finally {
      await dashboard.close();
    }
  });

  it("shows the example's planted leak", async () => {
    const example = spawn(process.execPath, ['build/examples/leak/main.js', '50']);
    try {
      let url;
      for await (const line of createInterface(example.stdout)) {
        url = /http:\S+/.exec(line)?.[0];
        if (url) break;
      }
      const { page, problems } = await visit(url);
      expect(await page.locator('.leaks').textContent()).to.include('leak/worker.cts:5');
      expect([await page.locator('.threads tr').count(), problems]).to.deep.equal([4, []]);
      if (process.env.SCREENSHOT) await screenshot(page, process.env.SCREENSHOT);
    } finally {
      example.kill();
    }
  });
});

/** Paths are shown as if the project were in /app. */
async function screenshot(page, path) {
  await page.route('**/snapshot.json', async (route) =>
    route.fulfill({ body: (await (await route.fetch()).text()).replaceAll(process.cwd(), '/app') }),
  );
  await page.waitForTimeout(30_000);
  await page.screenshot({ path, fullPage: true });
}

describe('promtool', () => {
  it('accepts the metrics, whatever the names', () => {
    const input = prometheusText([
      new CachedAllocator({ name: HOSTILE }),
      new SimpleAllocator({ name: HOSTILE }),
      new SimpleAllocator({ name: '' }),
    ]);
    const { status, stdout, stderr, error } = spawnSync('promtool', ['check', 'metrics'], {
      input,
      encoding: 'utf8',
    });
    expect([status, stdout + stderr], error?.message).to.deep.equal([0, '']);
  });
});
