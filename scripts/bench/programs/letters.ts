/** The piscina guide's first example, and the same on a bare SharedArrayBuffer. */
import { Piscina } from 'piscina';
import { report } from './report.js';

const [TEXT, LETTERS] = ['the quick brown fox jumps over the lazy dog', ['e', 'o', 'z']];
const [, , way] = process.argv;
const workers = new Piscina({
  filename: new URL(`./${way}-worker.cjs`, import.meta.url).href,
  name: 'letters',
});

if (way === 'slabpool') {
  const [{ CachedAllocator }, { run }] = await Promise.all([import('slabpool'), import('slabpool/piscina')]);
  const text = new CachedAllocator({ maxBytes: 256 * 2 ** 20 }).from(TEXT);
  const counts = LETTERS.map((letter) => run(workers, { text, letter }));
  text.release();
  report(await Promise.all(counts));
} else {
  const text = Buffer.from(new SharedArrayBuffer(TEXT.length)).fill(TEXT);
  report(await Promise.all(LETTERS.map((letter) => workers.run({ text, letter }))));
}
