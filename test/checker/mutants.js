/**
 * npm run test:mutants [-- --only PATTERN]
 *
 * Takes each wake-up out of the protocol in turn, splits each swap into a load and a store, and makes each of OMISSIONS.
 * Prints which rule a checker then finds broken. SURVIVORS must list just the mutants that are not caught.
 */
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { BUILD, check, withChange } from './mutate.js';
import { OMISSIONS } from './omissions.js';
import { scenes, topics } from './runs.js';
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
const SPLIT_PAIR_SWAP = `((pairs, index, ...halves) => {
  const [expected, value] = new BigInt64Array(Int32Array.from(halves).buffer);
  return ${SPLIT_SWAP}pairs, index >> 1, expected, value);
})(`;
const MUTATIONS = [
  ['swap', /(?<!function )\bswap\(/g, SPLIT_SWAP],
  ['swap', /(?<!function )\bswapPair\(/g, SPLIT_PAIR_SWAP],
  ['wake-up', /(?<=^ +)(\w.*\.(fire|fireIfAwaited|wakeAll)\(|notify\(.*)\);$/gm, ';'],
];
/** The start of a method, a function, or a field that is a function. */
const METHOD =
  /^(?:(?: {4}|(?:export )?function )(?!if|for|while|return)(\w+)\(| {8}this\.(\w+) = \().*\{$/gm;

/** A mutant gets the runs of each row that matches its name, in this order, until one catches it. */
const RUNS = [
  [/bin take|bin.* wake-up|simple/, scenes('one holder', 'stale hints', 'both have hints')],
  [/fence/, scenes('empties a window')],
  [/search|purger/, topics('memory,purging')],
  [/edits/, scenes('a dead editor')],
  [/slab-table open/, scenes('a slab that is being made')],
  [/slab-table recover/, scenes('died at 9')],
  [/slab-table (edit|closeAll)/, scenes('both have hints')],
  [/page-table claim/, scenes('no slabs')],
  [/allocators.cached.(bins.bin|pages|slabs.(flag|slab))/, topics('memory')],
  [/wait-queue|channel.room/, scenes('gives up waiting')],
  [/custom-store/, scenes('a handle in flight', 'two holders$')],

  [
    /cache.loads|table publish|table finishDestroying/,
    scenes('waiter gives up', 'waiter wakes', 'waited for'),
  ],
  [/cache.table.expiries/, scenes('before all others', 'the tree is mended')],
  [/cache.table.policy/, scenes('a cache: eviction')],
  [/table destroy/, scenes('a destroy that is cut off')],
  [/journal settleAbandoned/, scenes('died after its change')],
  [/journal enter/, scenes('two writers that cross')],
  [
    /cache.table.(buckets|entries|journal|lookup)|table: |reader/,
    scenes('died before its change', 'a late writer', 'two writers$'),
  ],
  [/cache.table.(buckets|entries|journal|lookup)|table: |reader/, topics('cache')],
  [/cache.table.entries|reader/, topics('changes')],
  [/cache.loads/, topics('loads')],

  [/queue (close|destroyIfOpen): swap/, scenes('a close that crosses', 'a writable')],
  [/ring cut/, scenes('a destroy that crosses')],
  [/ring pass: swap/, scenes('a slot that is used again', 'a channel: receiving')],
  [/channel/, topics('channels')],

  [/wake-signal/, scenes('a signal that', 'one holder')],
  [/wake-signal/, topics('memory')],
  [/atomics|seat-table/, scenes('as it joined', 'a dead thread', 'new threads')],
  [/word-table/, scenes('two holders$', 'one holder')],
  [/word-table|atomics/, topics('sharing')],
  [/reference-table|site-table/, scenes('leak tracking')],
  [/markCached/, scenes('that others hold too')],
  [/addReader/, scenes('a cache: a reader$')],
  [/dropFor|store reclaim/, scenes('a dead thread')],
  [
    /finishFor|distrustCount|takeIfUnheld/,
    scenes('died (just after|before its search)', 'of a (last|shared) release'),
  ],
  [/record-table/, scenes('two holders')],
  [/repair: wake-up 1/, scenes('a handle in flight')],
  [/repair: wake-up 2/, scenes('before all others')],
  [/store dispose/, scenes('is disposed')],
  [/tickets commit/, scenes('sending a record')],
  [
    /tickets/,
    scenes(
      'a commit and',
      'a handle in flight',
      'a channel: receiving',
      'whose sender died',
      'a channel: sending',
    ),
  ],
];

const { values } = parseArgs({ options: { only: { type: 'string', default: '' } } });

function* mutants() {
  const files = FOLDERS.flatMap((folder) =>
    readdirSync(join(BUILD, folder), { recursive: true }).map((it) => join(folder, it)),
  );
  for (const file of files.filter((it) => it.endsWith('.js')).sort()) {
    const source = readFileSync(join(BUILD, file), 'utf8');
    const counts = new Map();
    for (const [kind, pattern, replacement] of MUTATIONS) {
      for (const { index, 0: found } of source.matchAll(pattern)) {
        const [, method, field] = [...source.slice(0, index).matchAll(METHOD)].at(-1);
        const name = `${file.replace('.js', '')} ${method ?? field}: ${kind}`;
        counts.set(name, (counts.get(name) ?? 0) + 1);
        const edit = () => source.slice(0, index) + replacement + source.slice(index + found.length);
        yield { name: `${name} ${counts.get(name)}`, file, edit };
      }
    }
  }
  for (const [path, omissions] of Object.entries(OMISSIONS)) {
    for (const [what, [edit, scene]] of Object.entries(omissions))
      yield { name: `${path}: ${what}`, file: `${path}.js`, edit, scene };
  }
}

async function ruleBrokenIn(build, { name, scene }) {
  const runs = RUNS.filter(([pattern]) => pattern.test(name)).map(([, run]) => run);
  for (const [checker, ...args] of scene === undefined ? runs : [scenes(scene), ...runs]) {
    const { violation } = await check(checker, '--build', build, ...args);
    if (violation === undefined) continue;
    // A scene that cannot even be staged would seem to catch every mutant.
    if (
      checker === 'exhaustive' &&
      violation.operation === undefined &&
      violation.stack?.startsWith('TypeError')
    )
      throw new Error(`the scene "${violation.scene}" is broken: ${violation.stack}`);
    return `${violation.rule} (${violation.scene ?? `${args[1]}, seed ${violation.seed}`})`;
  }
  return undefined;
}

const all = [...mutants()];
const tally = { caught: 0, listed: 0, unlisted: 0, stale: 0 };
for (const name of Object.keys(SURVIVORS).filter((listed) => !all.some(({ name }) => name === listed))) {
  tally.stale++;
  console.log(`${name}: IS LISTED AS SURVIVING, and does not exist`);
}
for (const mutant of all.filter(({ name }) => new RegExp(values.only).test(name))) {
  const { name, file, edit } = mutant;
  const rule = await withChange(file, edit, (build) => ruleBrokenIn(build, mutant));
  const isListed = name in SURVIVORS;
  if (rule === undefined) {
    tally[isListed ? 'listed' : 'unlisted']++;
    console.log(`${name}: SURVIVES: ${SURVIVORS[name] ?? 'AND IS NOT LISTED'}`);
  } else {
    tally[isListed ? 'stale' : 'caught']++;
    console.log(`${name}: ${isListed ? 'IS LISTED AS SURVIVING, and is caught: ' : ''}${rule}`);
  }
}
console.log(
  `${tally.caught} caught, ${tally.listed} listed as surviving, ${tally.unlisted} unexplained, ${tally.stale} wrongly listed`,
);
process.exitCode = tally.unlisted + tally.stale > 0 ? 1 : 0;
