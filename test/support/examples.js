import { readFileSync } from 'node:fs';

/** A text file with LF line ends, whichever the checkout gave it. */
export const textOf = (path) => readFileSync(path, 'utf8').replaceAll('\r\n', '\n');

/**
 * The examples of a page, as programs: each `ts` block, and each `js` block that begins `// main.js`. A block that
 * begins `// worker.…` is a file of the program before it. `// prints a, then b` gives
 * the expected output.
 */
export function programsOf(page) {
  const programs = [];
  for (const [, language, source] of textOf(page).matchAll(/^```([jt]s)\n(.*?)^```/gms)) {
    const worker = /^\/\/ (worker\.\w+)/.exec(source)?.[1];
    if (worker) programs.at(-1).files[worker] = source;
    else if (language === 'ts' || source.startsWith('// main.js')) {
      const output = [...source.matchAll(/\/\/ prints (.*)/g)].flatMap(([, text]) => text.split(', then '));
      programs.push({ files: { [`main.${language}`]: source }, output });
    }
  }
  return programs;
}
