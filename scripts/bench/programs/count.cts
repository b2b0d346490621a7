export type Counts = Map<string, number>;

export function countByCity(bytes: Buffer): Counts {
  const text = bytes.toString('latin1');
  const counts: Counts = new Map();
  for (let line = 0; line < text.length; line = text.indexOf('\n', line) + 1) {
    const start = text.indexOf(',', text.indexOf(',', line) + 1) + 1;
    const city = text.slice(start, text.indexOf(',', start));
    counts.set(city, (counts.get(city) ?? 0) + 1);
  }
  return counts;
}
