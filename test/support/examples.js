import { readFileSync } from 'node:fs';

/**
 * The `ts` blocks of a page, as programs. A block that begins `// worker.ts` or `// worker.cts` is
 * that file of the program before it. `// prints a, then b` gives the expected output.
 */
export function programsOf(page) {
  const programs = [];
  for (const [, source] of readFileSync(page, 'utf8').matchAll(/^```ts\n(.*?)^```/gms)) {
    const worker = /^\/\/ (worker\.c?ts)/.exec(source)?.[1];
    if (worker) programs.at(-1).files[worker] = source;
    else {
      const output = [...source.matchAll(/\/\/ prints (.*)/g)].flatMap(([, text]) => text.split(', then '));
      programs.push({ files: { 'main.ts': source }, output });
    }
  }
  return programs;
}
