import { once } from 'node:events';
import { readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { serveDashboard } from 'slabpool/diagnostics';
import { cached, cleanups, MIB, own } from '../support/allocators.js';
import { expect } from '../support/expect.js';
import { node, ROOT, scratchFolder } from '../support/threads.js';

const [FIRST, SECOND] = [1, 2].map((release) => join(ROOT, `test/fixtures/stored/snapshot-${release}.json`));
const readJson = (path) => JSON.parse(readFileSync(path, 'utf8'));

async function slabpool(...args) {
  const { status, stdout, stderr } = await node(['dist/command.cjs', ...args]);
  expect([status, stderr]).to.deep.equal([0, '']);
  return stdout;
}

async function refuses(cause, ...args) {
  const { status, stdout, stderr } = await node(['dist/command.cjs', ...args]);
  expect([status, stdout], stderr).to.deep.equal([2, '']);
  expect(stderr)
    .to.match(/^slabpool: \P{Cc}*\n$/u)
    .and.to.include(cause);
}

function saved(content) {
  const path = join(scratchFolder(), 'saved.json');
  writeFileSync(
    path,
    typeof content === 'string' || Buffer.isBuffer(content) ? content : JSON.stringify(content),
  );
  return path;
}

const row = (name, mib, more) => ({
  count: 1,
  bytes: 1024,
  estimatedBytes: mib * MIB,
  threadId: 0,
  state: 'held',
  stack: name && `    at ${name} (/app/a.js:3:7)\n    at async /app/main.js:9:1`,
  ...more,
});

function snapshot(name, ...leaks) {
  const stats = {
    liveBuffers: leaks.length,
    liveBytes: leaks.reduce((sum, it) => sum + it.estimatedBytes, 0),
  };
  return { ...readJson(SECOND), name, stats, leaks, tracking: { leakDetection: 'sampled', full: false } };
}

const headlines = (text) => text.split('\n').filter((line) => /^("|\d+\. )/.test(line));

const APP = [
  snapshot('a', row('fill', 50, { cached: true, bytes: 50 * MIB }), row('few', 4), row(undefined, 1)),
  snapshot('b', row('many', 3, { threadId: 1 }), row('many', 3, { threadId: 2 }), row(undefined, 0)),
];

describe('slabpool report', () => {
  it('puts the worst site of any allocator first, summed over threads, and caches apart', async () => {
    expect(headlines(await slabpool('report', saved(APP)))).to.deep.equal([
      '"a" has 55 MiB live in 3 buffers. Caches keep 50 MiB, which is not listed below.',
      '"b" has 6 MiB live in 3 buffers.',
      '1. About 6 MiB (estimated from 2 buffers) in "b", held on thread 1, held on thread 2',
      '2. About 4 MiB (estimated from 1 buffer) in "a", held on thread 0',
      '3. About 1 MiB (the estimated part that no sample explains) in "a", held on thread 0',
    ]);
  });

  it('reads what earlier releases saved, and says when that has no estimates', async () => {
    const old = snapshot('old', row(undefined, 9, { bytes: 9 * MIB }), row('seen', 1));
    for (const leak of old.leaks) delete leak.estimatedBytes;
    expect(await slabpool('report', saved(old))).to.match(/no estimates.*1\. 1 KiB.*at seen.*2\. 9 MiB/s);
    expect(await slabpool('report', FIRST)).to.match(/1\. 3 KiB \(3 buffers\).*at handle/s);
    expect(await slabpool('report', SECOND)).to.match(
      /1\. 5 KiB.*Still held: 5 references sliced.*at readTag.*at handle.*2\. 4 KiB/s,
    );
  });

  it('reads a file however it was saved', async () => {
    const snapshots = [snapshot('café', row('handle', 1))];
    const text = `${JSON.stringify(snapshots, null, 4).replaceAll('\n', '\r\n')}\r\n`;
    const [expected, ...others] = await Promise.all(
      [
        snapshots,
        `\ufeff${text}`,
        Buffer.from(`\ufeff${text}`, 'utf16le'),
        Buffer.from(text, 'utf16le').swap16(),
        Buffer.from(text, 'latin1'),
        { value: snapshots, Count: 1 },
      ].map((content) => slabpool('report', saved(content))),
    );
    expect(expected).to.include('"café" has 1 MiB');
    for (const other of others) expect(other).to.equal(expected);
  });

  it('keeps names and stacks as text', async () => {
    const text = '\x1b[2J\x9b\r\u202e\n9. forged';
    const references = [{ kind: 'derived', count: 1, threadId: 0, stack: text }];
    const output = await slabpool('report', saved(snapshot(text, row(text, 1, { state: text, references }))));
    expect(output.replaceAll('\n', '')).not.to.match(/[\p{Cc}\u202e]/u);
    expect(headlines(output)).to.have.length(2);
  });

  it("reads a dashboard, by its own URL or its snapshots'", async () => {
    const allocator = cached({ name: 'served', leakDetection: 'all' });
    own(allocator.allocate(64));
    const { url, close } = await serveDashboard([allocator]);
    cleanups.push(close);
    for (const source of [url, `${url}/snapshot.json`])
      expect(await slabpool('report', source)).to.match(
        /1\. 64 B \(1 buffer\) in "served".*command\.test\.js/s,
      );
    await refuses('status 404', 'report', `${url}/metrics`);
    await close();
    await refuses('refused the connection', 'report', url);
  });
});

describe('slabpool diff', () => {
  it('pairs allocators by name, whatever their order', async () => {
    const before = [snapshot('gone'), snapshot('b', row('many', 1)), APP[0]];
    const after = [...APP, snapshot('new', row('fresh', 2))];
    expect(headlines(await slabpool('diff', saved(before), saved(after)))).to.deep.equal([
      '"a" grew by 0 B, to 55 MiB in 3 buffers.',
      '"b" grew by 5 MiB, to 6 MiB in 3 buffers.',
      '"new" grew by 2 MiB, to 2 MiB in 1 buffer. It is only in AFTER.',
      '"gone" is only in BEFORE.',
      '1. About 5 MiB more (estimated from 1 buffer) in "b"',
      '2. About 2 MiB more (estimated from 1 buffer) in "new"',
    ]);
  });

  it('names a site whose estimate grew by more than its error, though it has fewer samples', async () => {
    const queue = (mib, count) =>
      saved(snapshot('a', row('queue', mib, { count, bytes: 1024 * count }), row('rest', 40, { count: 50 })));
    expect(headlines(await slabpool('diff', queue(16, 40), queue(48, 12)))[1]).to.equal(
      '1. About 32 MiB more (estimated from samples that each stand for more) in "a"',
    );
    expect(await slabpool('diff', queue(16, 40), queue(18, 12))).to.match(
      /grew by 2 MiB.*slabpool report AFTER.*No site grew/s,
    );
  });

  it('compares two releases, and notices when they are swapped', async () => {
    expect(await slabpool('diff', FIRST, SECOND)).to.match(
      /1\. 4 KiB more.*at join.*at upload.*2\. 2 KiB more/s,
    );
    expect(await slabpool('diff', SECOND, FIRST)).to.match(/shrank by 6 KiB.*swap them.*No site grew/s);
  });
});

describe('slabpool profile', () => {
  it('writes a tree of calls with the estimates at its leaves, and caches apart', async () => {
    const output = join(scratchFolder(), 'out.heapprofile');
    await slabpool('profile', saved(APP), output);
    const { head, samples } = readJson(output);
    const leaves = ({ callFrame, selfSize, children }) =>
      children.length === 0
        ? [`${callFrame.functionName} ${selfSize / MIB}`]
        : children.flatMap(leaves).map((rest) => `${callFrame.functionName} > ${rest}`);
    expect(head.children.flatMap(leaves)).to.deep.equal([
      'allocator "a" > (kept by a cache) > (anonymous) > fill 50',
      'allocator "a" > (anonymous) > few 4',
      'allocator "a" > (no stack) 1',
      'allocator "b" > (anonymous) > many 6',
    ]);
    const [{ callFrame, id }] = head.children[1].children[0].children;
    expect(callFrame).to.include({ url: '/app/a.js', lineNumber: 2, columnNumber: 6 });
    expect(samples.filter(({ nodeId }) => nodeId === id).map(({ size }) => size / MIB)).to.deep.equal([3, 3]);
  });
});

describe('the command', () => {
  it('has help and a version', async () => {
    expect(await slabpool('--help')).to.include('slabpool diff BEFORE AFTER');
    expect(await slabpool('--version')).to.equal(`${readJson(join(ROOT, 'package.json')).version}\n`);
  });

  it('gives one line and status 2 for each bad argument or source', async () => {
    const [huge, whole] = [saved(''), saved(APP)];
    truncateSync(huge, 256 * MIB + 1);
    const server = createServer(({ url }, response) => {
      if (url === '/cut.json') response.write('[', () => response.destroy());
    }).listen(0, '127.0.0.1');
    cleanups.push(() => server.close());
    await once(server, 'listening');
    const url = `http://127.0.0.1:${server.address().port}`;
    const sources = [
      ['did not answer for 5 seconds', url],
      ['closed the connection', `${url}/cut.json`],
      ['does not exist', 'no\x1bwhere.json'],
      ['is a directory', 'test'],
      ['limit of 256 MiB', huge],
      ['is empty', saved('\ufeff\r\n')],
      ['is cut short', saved(JSON.stringify(APP).slice(0, 200))],
      ['is not JSON', saved('<html>\n\x1b')],
      ['gzip', saved(gzipSync('[]'))],
      ['not a slabpool snapshot', 'package.json'],
      ['not a slabpool snapshot', saved(`[${'{},'.repeat(MIB)}`)],
      ['damaged figures', saved({ ...APP[0], stats: { liveBytes: -5, liveBuffers: 1 } })],
      ['version 2', saved({ ...APP[0], version: 2 })],
      ['damaged leaks', saved(snapshot('a', row('a', 1, { stack: 7 })))],
    ];
    await Promise.all([
      ...sources.map(([cause, source]) => refuses(cause, 'report', source)),
      refuses('a command is needed'),
      refuses('"constructor" is not a command', 'constructor'),
      refuses('--json', 'report', '--json'),
      refuses('takes BEFORE and AFTER', 'diff', FIRST),
      refuses('holds snapshots', 'profile', whole, whole),
      refuses('holds snapshots', 'profile', FIRST, whole),
      refuses('cannot be written', 'profile', whole, scratchFolder()),
    ]);
  });
});

describe("a profile's frames", () => {
  it('have their own names and scripts, whatever parentheses are in either', async () => {
    const FRAMES = {
      'upload (v2) (file:///app/a.js:1:2)': ['upload (v2)', 'file:///app/a.js'],
      'GET (/users) (/app/(auth) (old)/a.js:1:2)': ['GET (/users)', '/app/(auth) (old)/a.js'],
      'f (C:\\Program Files (x86)\\a.js:1:2)': ['f', 'C:\\Program Files (x86)\\a.js'],
      'sad :( (/app/half (way/a.js:1:2)': ['sad :(', '/app/half (way/a.js'],
      'f (/app/b.js:1:2)': ['f', '/app/b.js'],
      '/app/no name (2)/c.js:1:2': ['(anonymous)', '/app/no name (2)/c.js'],
      'eval (eval at make (file:///app/a.js:7:3), <anonymous>:1:2)': ['eval', ''],
    };
    const rows = Object.keys(FRAMES).map((frame) => row('', 1, { stack: `    at ${frame}` }));
    const output = join(scratchFolder(), 'out.heapprofile');
    await slabpool('profile', saved([snapshot('a', ...rows), snapshot('b', rows[0])]), output);
    const [frames, [again]] = readJson(output).head.children.map(({ children }) =>
      children.map((it) => it.callFrame),
    );
    expect(frames.map(({ functionName, url }) => [functionName, url])).to.deep.equal(Object.values(FRAMES));
    expect(new Set(['0', ...frames.map(({ scriptId }) => scriptId)]).size).to.equal(frames.length + 1);
    expect(again).to.deep.equal(frames[0]);
  });
});
