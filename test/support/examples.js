import { readFileSync } from 'node:fs';

/**
 * The `ts` blocks of a page, as programs. A block that begins `// name.ts` has that name, and one
 * called worker.ts belongs to the block before it. `// prints a, then b` gives the expected output.
 */
export function programsOf(page) {
  const programs = [];
  for (const [, source] of readFileSync(page, 'utf8').matchAll(/^```ts\n(.*?)^```/gms)) {
    if (source.startsWith('// worker.ts')) programs.at(-1).files['worker.ts'] = source;
    else {
      const output = [...source.matchAll(/\/\/ prints (.*)/g)].flatMap(([, text]) => text.split(', then '));
      programs.push({ files: { 'main.ts': source }, output });
    }
  }
  return programs;
}
