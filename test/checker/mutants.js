/**
 * npm run test:mutants [-- --only PATTERN --schedules N]
 *
 * Takes each wake-up out of the protocol in turn, and splits each swap into a load and a store. Prints
 * which rule a checker then finds broken. A mutant that survives must be listed in SURVIVORS, with why.
 */
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { BUILD, check, withChange } from './mutate.js';
import { SURVIVORS } from './survivors.js';

const FOLDERS = [
  'allocators',
  'lib/layout',
  'lib/threads',
  'lib/ownership',
  'lib/allocation',
  'lib/channel',
  'lib/cache',
  'lib/stats',
];
const SPLIT_SWAP =
  '((words, index, expected, value) => Atomics.load(words, index) === expected && (Atomics.store(words, index, value), true))(';
const MUTATIONS = [
  ['swap', /(?<!function )\bswap\(/g, SPLIT_SWAP],
  ['wake-up', /[\w.()]+\.(fire|fireIfAwaited|wakeAll)\(\);|(?<!function |\.)\bnotify\(.*\);/g, ';'],
];
const TOPICS = {
  'lib/channel': 'channels',
  'lib/cache': 'cache',
  'lib/ownership/record': 'sharing,channels,cache',
  allocators: 'memory,memory,purging',
};

const options = { only: { type: 'string', default: '' }, schedules: { type: 'string', default: '2500' } };
const { values } = parseArgs({ options });

function* mutants() {
  const files = FOLDERS.flatMap((folder) =>
    readdirSync(join(BUILD, folder), { recursive: true }).map((it) => join(folder, it)),
  );
  for (const file of files.filter((it) => it.endsWith('.js')).sort()) {
    const source = readFileSync(join(BUILD, file), 'utf8');
    const counts = new Map();
    for (const [kind, pattern, replacement] of MUTATIONS) {
      for (const { index, 0: found } of source.matchAll(pattern)) {
        const [, method] = [
          ...source
            .slice(0, index)
            .matchAll(/^(?: {4}|export function |function )(?!if|for|while|return)(\w+)\(.*\{$/gm),
        ].at(-1);
        const name = `${file.replace('.js', '')} ${method}: ${kind}`;
        counts.set(name, (counts.get(name) ?? 0) + 1);
        const edit = () => source.slice(0, index) + replacement + source.slice(index + found.length);
        yield { name: `${name} ${counts.get(name)}`, file, edit };
      }
    }
  }
}

async function ruleBrokenIn(build, file) {
  const topics = Object.entries(TOPICS).find(([prefix]) => file.startsWith(prefix))?.[1];
  const runs = [
    ['random', '--schedules', values.schedules, ...(topics ? ['--topics', topics] : [])],
    ['exhaustive', '--stride', '101'],
  ];
  for (const [checker, ...args] of /^lib.(channel|cache)/.test(file) ? runs.slice(0, 1) : runs) {
    const { violation } = await check(checker, '--build', build, ...args);
    if (violation !== undefined)
      return `${violation.rule} (${checker}${violation.seed ? `, seed ${violation.seed}` : ''})`;
  }
  return undefined;
}

const tally = { caught: 0, listed: 0, unlisted: 0 };
for (const { name, file, edit } of mutants()) {
  if (!new RegExp(values.only).test(name)) continue;
  const rule = await withChange(file, edit, (build) => ruleBrokenIn(build, file));
  tally[rule ? 'caught' : name in SURVIVORS ? 'listed' : 'unlisted']++;
  console.log(`${name}: ${rule ?? `SURVIVES: ${SURVIVORS[name] ?? 'and is not listed'}`}`);
}
console.log(`${tally.caught} caught, ${tally.listed} listed as surviving, ${tally.unlisted} unexplained`);
process.exitCode = tally.unlisted > 0 ? 1 : 0;
