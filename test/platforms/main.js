/** Runs slabpool on other systems and versions of Node: see docs/platforms.md. */
import { failure, frozenPrograms, readme, suite } from './checks.js';
import { outputOf } from './processes.js';
import { arm64, linux, windows } from './systems.js';

const EMULATED_NODE = '22.22.2';
const OLDEST_NODES = ['20.19.0', '21.0.0', '22.0.0', '23.0.0', '24.0.0', '25.0.0', '26.0.0'];
const CORE = [
  'allocation',
  'allocators',
  'buffer',
  'cache',
  'channel',
  'clone',
  'memory',
  'ownership',
  'piscina',
  'threads',
];
/** Wine runs at nearly full speed, and Windows differs in sockets, files and paths. */
const OTHERS = ['composite', 'diagnostics', 'examples', 'io', 'layout', 'stats', 'testing'];
const PROGRAMS = [readme, frozenPrograms];

const TARGETS = {
  arm64: {
    setUp: () => arm64(EMULATED_NODE),
    checks: [
      ...PROGRAMS,
      ...CORE.map((folder) => suite(folder, '--require', 'test/platforms/qemu-hooks.js')),
    ],
  },
  windows: {
    setUp: () => windows(EMULATED_NODE),
    checks: [...PROGRAMS, ...[...CORE, ...OTHERS].map((folder) => suite(folder))],
  },
};
for (const version of OLDEST_NODES) {
  TARGETS[`node-${Number.parseInt(version, 10)}`] = { setUp: () => linux(version), checks: PROGRAMS };
}

/** Prints what did not pass as it comes, and returns every result. */
async function resultsOf({ setUp, checks }) {
  const results = [];
  const add = (result) => {
    results.push(result);
    if (result.outcome !== 'passed') console.log(`${result.outcome}: ${result.title}`);
    if (result.detail) console.log(result.detail.trimEnd().replace(/^/gm, '    '));
  };
  try {
    const system = await setUp();
    const identity = [...system.node, '-p', "[process.version, process.platform, process.arch].join(' ')"];
    console.log((await outputOf(identity, system)).trim());
    for (const check of checks) (await check(system)).forEach(add);
  } catch (error) {
    add(failure('setting up', error.message));
  }
  return results;
}

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(TARGETS);
if (!names.every((name) => Object.hasOwn(TARGETS, name))) {
  console.error(`usage: npm run test:platforms -- [${Object.keys(TARGETS).join(' | ')}]...`);
  process.exit(2);
}
if (process.platform !== 'linux' || process.arch !== 'x64') {
  console.error('This needs Debian on x64.');
  process.exit(2);
}

const summary = [];
for (const name of names) {
  console.log(`== ${name}`);
  const start = performance.now();
  const counts = { passed: 0, failed: 0, skipped: 0 };
  for (const { outcome } of await resultsOf(TARGETS[name])) counts[outcome]++;
  const seconds = Math.round((performance.now() - start) / 1000);
  const tally = Object.entries(counts).map(([outcome, count]) => `${count} ${outcome}`);
  summary.push(`${name}: ${tally.join(', ')}, in ${seconds} s`);
  if (counts.failed > 0) process.exitCode = 1;
}
console.log(`\n${summary.join('\n')}`);
