/** Makes a copy of the compiled library with one change, and runs both checkers on it. */
import { execFile } from 'node:child_process';
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const BUILD = fileURLToPath(new URL('../../build/', import.meta.url));
/** The checkers fill a cache's pool on purpose. */
const QUIET = '--disable-warning=SLABPOOL_CACHE_POOL_FULL';

/** Resolves to what the checker printed: `{ schedules, violation }` and its totals. */
export function check(checker, ...args) {
  const program = fileURLToPath(new URL(`./${checker}/main.js`, import.meta.url));
  const options = { env: { ...process.env, NODE_V8_COVERAGE: '' } };
  return new Promise((resolve, reject) => {
    execFile(process.execPath, [QUIET, program, ...args], options, (_error, stdout, stderr) => {
      if (stdout === '' || stderr !== '') reject(new Error(`the checker failed: ${stderr}`));
      else resolve(JSON.parse(stdout));
    });
  });
}

/** `use` is given the folder of a build in which `edit` has changed `file`. */
export async function withChange(file, edit, use) {
  const build = mkdtempSync(join(tmpdir(), 'slabpool-mutant-'));
  try {
    for (const folder of ['lib', 'allocators', 'scripts/audit'])
      cpSync(join(BUILD, folder), join(build, folder), { recursive: true });
    writeFileSync(join(build, 'package.json'), '{ "type": "module" }');
    const source = readFileSync(join(build, file), 'utf8');
    const changed = edit(source);
    if (changed === source) throw new Error(`the change to ${file} no longer applies`);
    writeFileSync(join(build, file), changed);
    return await use(build);
  } finally {
    rmSync(build, { recursive: true, force: true });
  }
}

/** In `right`, any white space matches any other, and `…` matches any part of a line. */
export function replaceOnce(source, right, wrong) {
  const escaped = right.replace(/[$()*+.?[\\\]^{|}]/g, '\\$&');
  const pattern = new RegExp(escaped.replace(/\s+/g, '\\s+').replaceAll('…', '.*'), 'g');
  const matches = source.match(pattern)?.length ?? 0;
  if (matches !== 1) throw new Error(`${matches} places have the text to change: ${right}`);
  return source.replace(pattern, wrong);
}
