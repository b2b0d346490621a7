/**
 * node test/checker/exhaustive/main.js [--build FOLDER] [--scene NAME] [--stride N]
 *
 * Prints how many schedules it tried as JSON, with the first that broke a rule, if any. Schedules
 * with one choice of step are always all tried; of those with two, every Nth is.
 */
import { pathToFileURL } from 'node:url';
import { parseArgs } from 'node:util';
import { SCENES } from './scenes.js';
import { step } from './stepper.js';
import { loadKinds, World } from './world.js';

const text = { type: 'string' };
const { values } = parseArgs({ options: { build: text, scene: text, stride: { ...text, default: '1' } } });
const kinds = await loadKinds(
  values.build ? pathToFileURL(`${values.build}/`) : new URL('../../../build/', import.meta.url),
);
const killAt = (target) => (point) => point === target && 'kill';

/** Each plays out with `i` a point of the operation, and returns the points that `j` can range over. */
const SCHEDULES = {
  'the rival runs at i; a kill at j': ({ w, a, b, operation, rival }, i, j) =>
    step(a, operation, (point) => {
      if (point === i) [step(b, rival), w.checkLive()];
      return point > i && point - i - 1 === j && 'kill';
    }) -
    i -
    1,

  'the rival runs at i and dies at j, and is recovered at once': ({ w, a, b, operation, rival }, i, j) => {
    let points = 0;
    step(a, operation, (point) => {
      if (point !== i) return;
      points = step(b, rival, killAt(j));
      w.recover(w.home);
      w.probe();
    });
    return points;
  },

  'a kill at i; the rival runs, and recovery at its j': ({ w, a, b, operation, rival }, i, j) => {
    step(a, operation, killAt(i));
    w.probe();
    return step(b, rival, (point) => point === j && w.recover(w.home));
  },

  'a kill at i; the rival runs at j of recovery': ({ w, a, b, operation, rival }, i, j) => {
    step(a, operation, killAt(i));
    const medic = w.spawn();
    return step(
      medic,
      () => w.recover(medic),
      (point) => point === j && step(b, rival),
    );
  },

  'a kill at i; recovery is killed at j': ({ w, a, b, operation, rival }, i, j) => {
    step(a, operation, killAt(i));
    const medic = w.spawn();
    const points = step(medic, () => w.recover(medic), killAt(j));
    step(b, rival);
    return points;
  },
};

function stage(scene, kind, operation, rival) {
  const w = new World(kinds, kind);
  const [a, b, c] = [0, 1, 2].map(() => (scene.joined === false ? w.newThread() : w.spawn()));
  const { operations, rivals } = scene.set(w, a, b, c);
  w.listen();
  return { w, a, b, operations, rivals, operation: operations[operation], rival: rivals[rival] };
}

let schedules = 0;
let pairs = 0;
let latest;

function checkPair(scene, kind, operation, rival) {
  const alone = stage(scene, kind, operation, rival);
  const points = step(alone.a, alone.operation);
  for (const [schedule, play] of Object.entries(SCHEDULES)) {
    const attempt = (i, j) => {
      Object.assign(latest, { schedule, i, j });
      schedules++;
      const staged = stage(scene, kind, operation, rival);
      const range = play(staged, i, j);
      staged.w.finish();
      return range;
    };
    for (let i = 0; i < points; i++) {
      for (let j = 0, range = attempt(i, -1); j < range; j++)
        if (pairs++ % Number(values.stride) === 0) attempt(i, j);
    }
  }
}

let violation;
try {
  for (const [name, scene] of Object.entries(SCENES)) {
    if (values.scene !== undefined && values.scene !== name) continue;
    for (const kind of scene.kinds) {
      const { operations, rivals } = stage(scene, kind);
      for (const operation of Object.keys(operations)) {
        for (const rival of Object.keys(rivals)) {
          latest = { scene: name, kind, operation, rival };
          checkPair(scene, kind, operation, rival);
        }
      }
    }
  }
} catch (error) {
  violation = { rule: error.message.split('\n')[0], ...latest, stack: error.stack };
}
// At once: the ledgers were reused under leases that the garbage collector may yet report.
process.stdout.write(`${JSON.stringify({ schedules, violation })}\n`, () => {});
process.exit(violation ? 1 : 0);
