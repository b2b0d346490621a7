/** Each check runs something on a system, and returns a `{ outcome, title, detail }` for each test in it. */
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { programsOf } from '../support/examples.js';
import { compileFrozen } from '../support/frozen.js';
import { MINUTE, ROOT, run, SCRATCH } from './processes.js';

export const failure = (title, detail) => ({ outcome: 'failed', title, detail });

async function program({ node, env }, title, file, lines) {
  const { status, stdout, stderr } = await run([...node, file], { env, timeout: 2 * MINUTE });
  const expected = `${lines.join('\n')}\n`;
  if (status === 0 && stdout === expected && stderr === '') return { outcome: 'passed', title };
  return failure(title, `It should print ${expected}It ended with ${status}, after:\n${stdout}${stderr}`);
}

export async function readme(system) {
  const [{ files, output }] = programsOf(join(ROOT, 'README.md'));
  // Inside the package, where `slabpool` and `piscina` resolve.
  const folder = 'build/platforms/readme';
  mkdirSync(join(ROOT, folder), { recursive: true });
  for (const [name, source] of Object.entries(files)) writeFileSync(join(ROOT, folder, name), source);
  return [await program(system, "the README's example", `${folder}/main.js`, output)];
}

let compiled;

export async function frozenPrograms(system) {
  const names = readdirSync(join(ROOT, 'test/release')).filter((name) => /^program-\d+\.ts$/.test(name));
  compiled ??= await Promise.all(names.map(compileFrozen));
  const results = [];
  for (const [index, name] of names.entries()) {
    results.push(await program(system, name, compiled[index], ['all is as released']));
  }
  return results;
}

/** A process for each folder, so that a crash or a hang costs only that folder's tests. */
export const suite =
  (folder, ...options) =>
  async ({ node, env }) => {
    const output = join(SCRATCH, 'results');
    writeFileSync(output, '');
    const mocha = ['node_modules/mocha/bin/mocha.js', '--require', 'test/support/hooks.js', ...options];
    // Relative paths mean the same under Wine.
    const reporter = ['-R', 'test/platforms/reporter.cjs', '-O', `output=${relative(ROOT, output)}`];
    const command = [...node, ...mocha, ...reporter, `test/${folder}/**/*.test.js`];
    const { status, stdout, stderr } = await run(command, { env, timeout: 10 * MINUTE });
    const results = (readFileSync(output, 'utf8').match(/.+/g) ?? []).map((line) => JSON.parse(line));
    const failed = results.filter(({ outcome }) => outcome === 'failed').length;
    // Mocha's status is its number of failures. Any other is a crash or a time-out.
    if (status === failed && results.length > 0) return results;
    const last = results.at(-1)?.title ?? 'no test';
    return [
      ...results,
      failure(`test/${folder}`, `It ended with ${status} after: ${last}\n${stdout}${stderr}`),
    ];
  };
