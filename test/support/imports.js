/** The source's graph of imports, those of types too. */
import { readdirSync, readFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { ROOT } from './threads.js';

/** Each file's imports, as paths from the root. */
export const IMPORTS = new Map(
  ['lib', 'allocators']
    .flatMap((top) =>
      readdirSync(join(ROOT, top), { recursive: true }).map((it) => `${top}/${it.replaceAll('\\', '/')}`),
    )
    .filter((file) => file.endsWith('.ts'))
    .map((file) => {
      const paths = readFileSync(join(ROOT, file), 'utf8').matchAll(/(?:from|import) '(\.[^']*)\.js'/g);
      return [file, [...paths].map(([, path]) => `${posix.join(posix.dirname(file), path)}.ts`)];
    }),
);

/** Every file that this one imports, at any remove. */
export function reachOf(file) {
  const reached = new Set(IMPORTS.get(file));
  for (const next of reached) for (const further of IMPORTS.get(next)) reached.add(further);
  return reached;
}
