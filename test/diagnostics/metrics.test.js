import { get } from 'node:http';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import { instrument, prometheusText, serveDashboard } from 'slabpool/diagnostics';
import { open } from '../cache/support.js';
import { bufferOf, cached, cleanups, own, simple } from '../support/allocators.js';
import { expect, rejection, throwsCode } from '../support/expect.js';
import { spawn } from '../support/threads.js';

describe('metrics', () => {
  it('are Prometheus text, with names escaped and kept apart', () => {
    const name = 'a"b\\c\nslabpool_fake 1';
    const allocators = [cached({ name }), simple({ name })];
    own(allocators[0].allocate(100));
    const lines = prometheusText([...allocators, allocators[0]]).split('\n');
    expect(lines.filter((line) => line.includes('slabpool_live_bytes'))).to.deep.equal([
      '# HELP slabpool_live_bytes Bytes of live buffers, rounded up to size classes.',
      '# TYPE slabpool_live_bytes gauge',
      String.raw`slabpool_live_bytes{allocator="a\"b\\c\nslabpool_fake 1"} 128`,
      String.raw`slabpool_live_bytes{allocator="a\"b\\c\nslabpool_fake 1 (2)"} 0`,
    ]);
    for (const bad of [allocators[0], [1]]) throwsCode('ERR_OUT_OF_RANGE', () => prometheusText(bad));
  });

  it("have a cache's figures and its pool's, until it is destroyed", async () => {
    const cache = open({ name: 'a"cache' });
    cache.set('key', 'value');
    cache.get('other');
    const dashboard = await serveDashboard([cache, cache.allocator]);
    cleanups.push(() => dashboard.close());
    const [snapshot, ...more] = await (await fetch(`${dashboard.url}/snapshot.json`)).json();
    expect([snapshot.caches, more]).to.deep.equal([[{ name: 'a"cache', ...cache.stats() }], []]);
    expect(prometheusText([cache]).split('\n')).to.include.members([
      String.raw`slabpool_cache_entries{cache="a\"cache"} 1`,
      String.raw`slabpool_cache_misses_total{cache="a\"cache"} 1`,
      String.raw`slabpool_live_bytes{allocator="a\"cache"} 64`,
    ]);
    cache.destroy();
    expect(prometheusText([cache]))
      .to.include('slabpool_live_bytes')
      .and.not.to.include('slabpool_cache');
  });

  it('reach the OpenTelemetry SDK, until they are stopped', async () => {
    const reader = new (class extends MetricReader {
      async onForceFlush() {}
      async onShutdown() {}
    })();
    const allocator = cached({ name: 'otel' });
    const stop = instrument(new MeterProvider({ readers: [reader] }).getMeter('test'), [
      allocator,
      open({ allocator, name: 'keys' }),
    ]);
    const read = async (name) =>
      (await reader.collect()).resourceMetrics.scopeMetrics[0]?.metrics.find(
        (it) => it.descriptor.name === name,
      );
    own(allocator.allocate(100));
    const live = await read('slabpool.live_bytes');
    expect([live.descriptor.unit, live.dataPoints[0].value, live.dataPoints[0].attributes]).to.deep.equal([
      'By',
      128,
      { allocator: 'otel' },
    ]);
    expect(await read('slabpool.allocations')).to.have.nested.include({
      isMonotonic: true,
      'dataPoints.0.value': 1,
    });
    expect(await read('slabpool.cache_hits')).to.have.deep.nested.include({
      'dataPoints.0.attributes': { cache: 'keys' },
    });
    stop();
    own(allocator.allocate(100));
    expect((await read('slabpool.live_bytes'))?.dataPoints[0]?.value).not.to.equal(256);
    throwsCode('ERR_OUT_OF_RANGE', () => instrument({}, []));
  });
});

describe('the dashboard server', () => {
  async function start(allocators) {
    const dashboard = await serveDashboard(allocators);
    cleanups.push(dashboard.close);
    return dashboard.url;
  }

  it("serves its three routes on loopback, read-only, with no buffer's contents", async () => {
    const allocator = cached({ name: '<b>pool</b>' });
    own(bufferOf(allocator, 'secret'));
    const url = await start([allocator]);
    expect(url).to.match(/^http:\/\/127\.0\.0\.1:\d+$/);
    const [page, metrics, snapshots] = await Promise.all(
      ['/', '/metrics', '/snapshot.json?x'].map(async (path) => (await fetch(url + path)).text()),
    );
    expect([page.includes('<b>pool'), (page + metrics + snapshots).includes('secret')]).to.deep.equal([
      false,
      false,
    ]);
    expect([metrics, JSON.parse(snapshots)[0].stats]).to.deep.equal([
      prometheusText([allocator]),
      allocator.stats(),
    ]);
    expect([
      (await fetch(`${url}/other`)).status,
      (await fetch(url, { method: 'POST' })).status,
    ]).to.deep.equal([404, 405]);
  });

  it('refuses a foreign Host header', async () => {
    const url = await start([]);
    const statusFor = (host) =>
      new Promise((resolve) =>
        get(url, { headers: { host } }, (response) => resolve(response.resume().statusCode)),
      );
    const hosts = {
      'LOCALHOST:80': 200,
      '127.0.0.1': 200,
      '[::1]:9': 200,
      'foreign.example': 403,
      '127.0.0.1.foreign.example': 403,
      'localhost:1@foreign.example': 403,
    };
    for (const [host, status] of Object.entries(hosts)) expect(await statusFor(host), host).to.equal(status);
  });

  it('rejects bad options, and a port in use', async () => {
    for (const options of [{ port: -1 }, { port: '80' }, { host: '' }])
      await rejection(serveDashboard([], options), 'ERR_OUT_OF_RANGE');
    await rejection(serveDashboard([], { port: Number(new URL(await start([])).port) }), 'EADDRINUSE');
  });
});

describe('a series', () => {
  const missesOf = (...caches) => prometheusText(caches).match(/(?<=^slabpool_cache_misses_total).*/gm);

  it('stays with its cache, whichever namesakes come and go', () => {
    const [first, second] = [1, 2].map(() => open({ name: 'twin' }));
    second.get('key');
    expect(missesOf(first, second)).to.deep.equal(['{cache="twin"} 0', '{cache="twin (2)"} 1']);
    first.destroy();
    expect([missesOf(first, second), missesOf(second)]).to.deep.equal([
      ['{cache="twin (2)"} 1'],
      ['{cache="twin (2)"} 1'],
    ]);
    expect(missesOf(open({ name: 'twin' }), open({ name: 'twin (2)' }))).to.deep.equal([
      '{cache="twin (3)"} 0',
      '{cache="twin (2) (2)"} 0',
    ]);
    expect(prometheusText([second.allocator])).to.include('{allocator="twin (2)"}');
  });

  it('has a name of its own for each unnamed cache', () => {
    expect(open().name).not.to.equal(open().name);
  });

  it('never falls if it is a counter, while another thread makes slabs', async () => {
    const allocator = cached({
      leakDetection: 'off',
      maxBytes: 65_536,
      purgeAfterMs: Number.POSITIVE_INFINITY,
    });
    const worker = spawn(({ Allocator, data, post }) => {
      const allocator = Allocator.attach(data);
      for (let round = 0; round < 20_000; round++) {
        allocator.allocateUnsafe(1024 << (round & 3)).release();
        if (round % 8 === 7) allocator.allocateUnsafe(allocator.stats().maxBytes).release();
      }
      post('done');
    }, allocator.share());
    const falls = [];
    for (let last = allocator.stats(); last.allocations < 22_500; ) {
      const next = allocator.stats();
      falls.push(...['allocations', 'reuses'].filter((stat) => next[stat] < last[stat]));
      last = next;
    }
    await worker.next();
    expect(falls).to.deep.equal([]);
  });
});
