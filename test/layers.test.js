import { expect } from './support/expect.js';
import { IMPORTS, reachOf } from './support/imports.js';

/** As docs/architecture.md draws them, lowest first. A folder imports only from those before it. */
const LAYERS = [
  ...['runtime', 'memory', 'layout', 'threads', 'ownership', 'stats', 'buffer', 'allocation'].map(
    (it) => `lib/${it}`,
  ),
  ...['channel', 'composite', 'clone'].map((it) => `lib/${it}`),
  ...['pieces', 'sources', 'framing', 'text', 'sending'].map((it) => `lib/io/${it}`),
  ...['pool', 'pages', 'slabs', 'purge', 'bins'].map((it) => `allocators/cached/${it}`),
  ...['cache', 'piscina', 'diagnostics', 'testing', 'command'].map((it) => `lib/${it}`),
];
const layerOf = (file) => LAYERS.findIndex((folder) => file.startsWith(`${folder}/`));

describe('the source', () => {
  it('imports downward, but that a buffer knows its allocator', () => {
    const upward = [...IMPORTS].flatMap(([file, imports]) =>
      imports.filter((it) => layerOf(file) >= 0 && layerOf(it) > layerOf(file)).map((it) => [file, it]),
    );
    expect(upward).to.deep.equal([['lib/buffer/io-buffer.ts', 'lib/allocation/allocator.ts']]);
  });

  it('has no other circle, even of types', () => {
    expect([...IMPORTS.keys()].filter((file) => reachOf(file).has(file))).to.have.members([
      'lib/buffer/io-buffer.ts',
      'lib/allocation/allocator.ts',
      'lib/allocation/core.ts',
    ]);
  });
});
