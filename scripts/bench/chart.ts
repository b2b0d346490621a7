import { figure, isMet, type Run } from './harness.js';

const [WIDTH, LABELS, ROW, TOP] = [960, 480, 20, 56];
const [LOWEST, HIGHEST] = [0.25, 512];

/** The speed-ups that have targets, as bars on a logarithmic scale. */
export function chartOf(run: Run): string {
  const rows = run.rows.filter((row) => row.atLeast !== undefined);
  const bottom = TOP + rows.length * ROW;
  const x = (ratio: number): number => {
    const share = Math.log(Math.min(Math.max(ratio, LOWEST), HIGHEST) / LOWEST) / Math.log(HIGHEST / LOWEST);
    return Math.round(LABELS + share * (WIDTH - LABELS - 50));
  };
  const grid = [0.25, 1, 4, 16, 64, 256].map(
    (ratio) =>
      `<path d="M${x(ratio)} ${TOP - 4}V${bottom}" stroke="${ratio === 1 ? '#555' : '#ddd'}"/>` +
      `<text x="${x(ratio)}" y="${TOP - 10}" text-anchor="middle">${ratio}×</text>`,
  );
  const bars = rows.map((row, index) => {
    const y = TOP + index * ROW;
    const [left, right] = [x(1), x(row.value)].sort((a, b) => a - b);
    const target = x(row.atLeast as number);
    return (
      `<text x="${LABELS - 10}" y="${y + 13}" text-anchor="end">${row.work} <tspan fill="#667">vs ${row.against}</tspan></text>` +
      `<rect x="${left}" y="${y + 3}" width="${right - left}" height="12" fill="${isMet(row) ? '#2563eb' : '#d97706'}"/>` +
      `<path d="M${target} ${y}v18" stroke="#111" stroke-width="2"/>` +
      `<text x="${Math.max(right, target) + 6}" y="${y + 13}">${figure(row)}</text>`
    );
  });
  const title = `Speed-up on Node ${run.node}. Black marks are targets; orange bars miss theirs.`;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${bottom + 12}" font-family="sans-serif" font-size="11">`,
    '<rect width="100%" height="100%" fill="#fff"/>',
    `<text x="12" y="22" font-size="14">${title}</text>`,
    ...grid,
    ...bars,
    '</svg>\n',
  ].join('\n');
}
