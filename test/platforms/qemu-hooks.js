/** Skips a test at the moment when it starts a child, so that no list of such tests has to be kept. */
import childProcess from 'node:child_process';
import { syncBuiltinESMExports } from 'node:module';
import { skip } from '../support/skip.js';

let test;

for (const name of ['execFile', 'execFileSync', 'fork', 'spawn', 'spawnSync']) {
  childProcess[name] = () => skip(test, 'QEMU cannot start an arm64 child');
}
syncBuiltinESMExports();

export const mochaHooks = {
  beforeEach() {
    test = this.currentTest;
  },
};
