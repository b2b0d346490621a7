/**
 * npm run bench:release -- FOLDER [GROUP…]: this build's speed against a built checkout of an earlier release.
 * A copy of the benchmark is put there, where `slabpool` means that release. The two copies run in step
 * in one process, and the first contestant of each race, which is slabpool, races its twin.
 */
import { cpSync, existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { type Contestant, figure, type Group, isMet, speedUp, timeEach } from './harness.js';

/** Plain allocation is what every program pays for, so it has the tighter floor. */
const floorOf = (work: string): number => (work.startsWith('allocate') ? 0.95 : 0.85);
const [, , given, ...named] = process.argv;
const GROUPS = named.length > 0 ? named : ['allocation', 'access', 'framing', 'mixed'];

const folder = resolve(given ?? '');
if (given === undefined || !existsSync(`${folder}/dist/index.js`)) {
  console.error('error: name a checkout of the release in which npm ci has run');
  process.exit(1);
}
const copy = pathToFileURL(`${folder}/build/current/`);
for (const part of ['scripts', 'examples'])
  cpSync(new URL(`../../${part}`, import.meta.url), new URL(part, copy), { recursive: true });

const builds = [new URL('./', import.meta.url), new URL('scripts/bench/', copy)];
const load = (name: string) => Promise.all(builds.map((build) => import(new URL(`${name}.js`, build).href)));

let times: number[] | undefined;
let entered: Contestant[] = [];
let startRace = (): void => {};
let result: Promise<unknown>;
for (const [side, harness] of (await load('harness')).entries()) {
  harness.setRace(async (contestants: Contestant[], roundMs?: number) => {
    const isFirst = entered.length === 0;
    entered[side] = contestants[0];
    if (isFirst) {
      result = new Promise<void>((start) => {
        startRace = start;
      }).then(async () => {
        times = await timeEach(entered, roundMs);
        entered = [];
      });
    } else startRace();
    await result;
    return contestants.map(() => 1);
  });
}
for (const warmUp of await load('warm-up')) warmUp.useEverything();

for (const name of GROUPS) {
  const sides = (await load(name)).map((group) => (group[name] as Group)());
  for (;;) {
    const [{ done, value }] = await Promise.all(sides.map((rows) => rows.next()));
    if (done) break;
    if (times === undefined) continue;
    const row = speedUp(value.work, 'the release', times, floorOf(value.work));
    console.log(row.work.padEnd(54), figure(row).padStart(8), isMet(row) ? '      ' : 'MISSED', row.detail);
    times = undefined;
  }
}
