import { endsOf, nameOf, type Range, textOf } from './ranges.js';

/** A row's work and rival in the benchmark, and then in the chart. */
const HEADLINES = [
  [
    'cache get on a worker',
    'lru-cache, by message',
    'A worker reads a shared cache',
    'asking the main thread',
  ],
  [
    'channels, 64 KiB to each of two readers',
    'a copy transferred to each',
    '64 KiB to each of two workers',
    'a copy transferred to each',
  ],
  [
    'run, 1 MiB read by four tasks',
    'a copy transferred to each',
    '1 MiB read by four piscina tasks',
    'a copy transferred to each',
  ],
  [
    'a channel, 4 KiB, blocking',
    'transfers, 32 a message',
    '4 KiB buffers through a channel',
    'transfers in batches of 32',
  ],
  [
    'an HTTP upload to a worker and back, 1 MiB',
    'concat and transfer',
    'A 1 MiB upload to a worker and back',
    'Buffer.concat and transfers',
  ],
  [
    'allocateUnsafe + release, 1 KiB',
    'Buffer.allocUnsafe',
    'Allocating and releasing 1 KiB',
    'Buffer.allocUnsafe',
  ],
  [
    'run, there and back, 4 KiB',
    'a transfer each way',
    '4 KiB to a piscina task and back',
    'a transfer each way',
  ],
  ['a channel, 64 B, blocking', 'ringbuf.js', '64 B buffers through a channel', 'ringbuf.js'],
];
const COLOURS = ['#2563eb', '#d97706', '#059669', '#7c3aed'];
const TICKS = [0.25, 0.5, 1, 2, 4, 8, 16, 32, 64];
const [WIDTH, LABELS, MARGIN, TOP, BAR] = [800, 270, 60, 64, 16];

/** On a logarithmic scale. */
function xOf(ratio: number): number {
  const [lowest, highest] = [TICKS[0], TICKS[TICKS.length - 1]];
  const share = Math.log(Math.min(Math.max(ratio, lowest), highest) / lowest) / Math.log(highest / lowest);
  return Math.round(LABELS + share * (WIDTH - LABELS - MARGIN));
}

function barOf(range: Range, y: number, colour: string): string {
  const [left, right] = endsOf(range).map(xOf);
  return (
    `<rect x="${left}" y="${y}" width="${Math.max(right - left, 2)}" height="${BAR - 4}" rx="2" fill="${colour}"/>` +
    `<text x="${right + 6}" y="${y + 10}" font-size="11">${textOf(range)}</text>`
  );
}

/** The headline rows that were run, each with a bar from its slowest run to its fastest on each version of Node. */
export function chartOf(byName: Map<string, Range[]>, versions: string[]): string {
  const rowHeight = Math.max(versions.length, 2) * BAR + 12;
  const colourOf = (node: string): string => COLOURS[versions.indexOf(node) % COLOURS.length];
  const shown = HEADLINES.flatMap(([work, against, title, rival]) => {
    const ranges = byName.get(nameOf({ work, against }));
    return ranges === undefined ? [] : [{ title, rival, ranges }];
  });
  const bottom = TOP + shown.length * rowHeight;
  const grid = TICKS.map(
    (ratio) =>
      `<path d="M${xOf(ratio)} ${TOP - 6}V${bottom}" stroke="${ratio === 1 ? '#333' : '#e5e5e5'}"/>` +
      `<text x="${xOf(ratio)}" y="${TOP - 12}" text-anchor="middle">${ratio}×</text>`,
  );
  const legend = versions.map(
    (node, index) =>
      `<text x="${WIDTH - 70 * (versions.length - index)}" y="22" fill="${colourOf(node)}" font-weight="bold">Node ${node}</text>`,
  );
  const rows = shown.flatMap(({ title, rival, ranges }, index) => {
    const y = TOP + index * rowHeight;
    return [
      `<text x="12" y="${y + 11}">${title}</text><text x="12" y="${y + 26}" fill="#667">against ${rival}</text>`,
      ...ranges.map((range) => barOf(range, y + versions.indexOf(range.node) * BAR, colourOf(range.node))),
    ];
  });
  const title = 'Speed of slabpool, from its worst run to its best. Left of 1×, it loses.';
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${bottom + 8}" font-family="sans-serif" font-size="12">`,
    `<title>${title}</title>`,
    '<rect width="100%" height="100%" fill="#fff"/>',
    `<text x="12" y="22" font-size="14">${title}</text>`,
    ...legend,
    ...grid,
    ...rows,
    '</svg>\n',
  ].join('\n');
}
