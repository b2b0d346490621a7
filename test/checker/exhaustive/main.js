/**
 * node test/checker/exhaustive/main.js [--build FOLDER] [--scene PATTERN]… [--stride N]
 *
 * Prints how many schedules it tried and skipped as JSON, with the first that broke a rule, if any. Schedules
 * with one choice of step are always all tried; of those with more, every Nth is, or more if the scene has a lower
 * `stride`. A scene plays the same schedules whichever others are chosen, and they go in the order of the patterns.
 */
import { writeSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { parseArgs } from 'node:util';
import { watchForSpinning } from '../spinning.js';
import { CACHE_SCENES } from './cache-scenes.js';
import { CHANGE_SCENES } from './change-scenes.js';
import { CHANNEL_SCENES } from './channel-scenes.js';
import { Elsewhere } from './elsewhere.js';
import { POOL_SCENES } from './pool-scenes.js';
import { CROSSING, WITH_ONE_RIVAL, WITH_TWO_RIVALS } from './schedules.js';
import { ignoreWrites, watchWrites } from './stepper.js';
import { loadKinds, World } from './world.js';

const text = { type: 'string' };
const { values } = parseArgs({
  options: {
    build: text,
    scene: { ...text, multiple: true, default: [''] },
    stride: { ...text, default: '1' },
  },
});
const build = values.build ? pathToFileURL(`${values.build}/`) : new URL('../../../build/', import.meta.url);
const kinds = await loadKinds(build);
kinds.cached.elsewhere = await Elsewhere.start(build, kinds.cached.memory);
const progress = watchForSpinning();

function stage(scene, kind, operation, rival) {
  const w = new World(kinds, kind);
  const [a, b, c] = [0, 1, 2].map(() => (scene.joined === false ? w.newThread() : w.spawn()));
  const { operations, rivals, check } = scene.set(w, a, b, c);
  w.listen();
  return { w, a, b, check, operations, rivals, operation: operations[operation], rival: rivals[rival] };
}

let schedules = 0;
let skipped = 0;
let leaves;
let stride;
let latest;

/** Plays a schedule with these choices, and then with each choice for its next letter. */
function explore(play, staging, choices) {
  const letters = play.length - 1;
  if (choices.length > 1 && choices.length === letters && leaves++ % stride !== 0) return void skipped++;
  latest.choices = choices;
  progress[0] = ++schedules;
  const staged = stage(...staging);
  const { w } = staged;
  watchWrites();
  const listChoices = play(staged, ...choices);
  w.checkLive();
  w.recover(w.home);
  const next = choices.length < letters ? listChoices() : [];
  ignoreWrites();
  staged.check?.();
  w.finish();
  for (const choice of next) explore(play, staging, [...choices, choice]);
}

function schedulesFor(rival) {
  if (Array.isArray(rival)) return WITH_TWO_RIVALS;
  return rival.calls === undefined ? WITH_ONE_RIVAL : CROSSING;
}

const SCENES = { ...POOL_SCENES, ...CHANNEL_SCENES, ...CACHE_SCENES, ...CHANGE_SCENES };
const chosen = values.scene.flatMap((pattern) => {
  const names = Object.keys(SCENES).filter((name) => new RegExp(pattern).test(name));
  if (names.length === 0) throw new Error(`no scene matches ${pattern}`);
  return names;
});

let violation;
try {
  for (const name of new Set(chosen)) {
    const scene = SCENES[name];
    leaves = 0;
    stride = Math.min(Number(values.stride), scene.stride ?? Number.POSITIVE_INFINITY);
    for (const kind of scene.kinds ?? ['cached']) {
      latest = { scene: name, kind };
      const { operations, rivals } = stage(scene, kind);
      for (const operation of Object.keys(operations)) {
        for (const rival of Object.keys(rivals)) {
          for (const [schedule, play] of Object.entries(schedulesFor(rivals[rival]))) {
            latest = { scene: name, kind, operation, rival, schedule };
            explore(play, [scene, kind, operation, rival], []);
          }
        }
      }
    }
  }
} catch (error) {
  violation = { rule: error.message.split('\n')[0], ...latest, stack: error.stack };
}
writeSync(1, `${JSON.stringify({ schedules, skipped, violation })}\n`);
// The other threads are blocked for good.
process.reallyExit(violation ? 1 : 0);
