import { expect } from './expect.js';
import { node } from './threads.js';

/** Compiles a program of test/release strictly, and returns the path of the result. */
export async function compileFrozen(name) {
  const compiler = ['node_modules/typescript/bin/tsc', '--ignoreConfig', '--strict', '--skipLibCheck'];
  const target = ['--module', 'nodenext', '--target', 'es2022', '--types', 'node'];
  const paths = ['--rootDir', 'test', '--outDir', 'build', `test/release/${name}`];
  const { status, stdout } = await node([...compiler, ...target, ...paths]);
  expect(status, stdout).to.equal(0);
  return `build/release/${name.replace(/\.ts$/, '.js')}`;
}
