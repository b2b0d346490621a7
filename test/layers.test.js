import { expect } from './support/expect.js';
import { IMPORTS, reachOf } from './support/imports.js';

const within = (folder, names) => names.split(' ').map((name) => `${folder}/${name}`);

/** As docs/architecture.md draws them, lowest first. A file belongs to the longest that its path starts with. */
const LAYERS = [
  ...within('lib', 'errors.ts checks.ts runtime/ memory/ option-names.ts layout/ threads/ ownership/'),
  ...within('lib/stats', 'counting/ sampling/ reporting/'),
  ...within('lib', 'buffer/ allocation/ channel/ composite/ clone/'),
  ...within('lib/io', 'http.ts delimiter.ts pieces/ sources/ framing/ text/ sending/ '),
  ...within('allocators/cached', 'pool/ pages/ slabs/ stale/ purge/ bins/ '),
  'allocators/',
  ...within('lib/cache', 'table/ options.ts room/ reader.ts writer.ts changes.ts loads/ '),
  ...within('lib', 'index.ts piscina/ diagnostics/ testing/ command/'),
];

/** Each import that points up, and why it must. */
const UPWARD = [
  ['lib/buffer/io-buffer.ts', 'lib/allocation/allocator.ts', 'a buffer knows its allocator, as in Netty'],
];

function layerOf(file) {
  const [longest] = LAYERS.filter((it) => file.startsWith(it)).sort((a, b) => b.length - a.length);
  return LAYERS.indexOf(longest);
}

describe('the source', () => {
  it('has a layer for every file', () => {
    expect([...IMPORTS.keys()].filter((file) => layerOf(file) < 0)).to.deep.equal([]);
  });

  it('imports downward, but that a buffer knows its allocator', () => {
    const upward = [...IMPORTS].flatMap(([file, imports]) =>
      imports.filter((it) => layerOf(it) > layerOf(file)).map((it) => [file, it]),
    );
    expect(upward).to.deep.equal(UPWARD.map(([file, imported]) => [file, imported]));
  });

  it('has no other circle, even of types', () => {
    expect([...IMPORTS.keys()].filter((file) => reachOf(file).has(file))).to.have.members([
      'lib/buffer/io-buffer.ts',
      'lib/allocation/allocator.ts',
      'lib/allocation/core.ts',
    ]);
  });
});
