/** Projects outside the checkout that install the package as users do. They need the npm registry. */
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect } from 'chai';
import { execute, ROOT } from '../support/threads.js';

export const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
export const scratch = mkdtempSync(join(tmpdir(), 'slabpool-package-'));
export const tarball = join(scratch, `slabpool-${manifest.version}.tgz`);
export const INSTALL = ['install', '--prefer-offline', '--no-audit', '--no-fund'];

export const mochaHooks = {
  beforeAll: () => succeed(ROOT, 'npm', 'pack', '--pack-destination', scratch),
  afterAll: () => rmSync(scratch, { recursive: true, force: true }),
};

export async function succeed(cwd, command, ...args) {
  const { status, stdout, stderr } = await execute(command, args, { cwd });
  expect(status, `${command} ${args.join(' ')}\n${stdout}${stderr}`).to.equal(0);
  return stdout.trim();
}

export function emptyProject(name) {
  const folder = join(scratch, name);
  mkdirSync(folder);
  writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
  return folder;
}

export async function project(name, ...packages) {
  const folder = emptyProject(name);
  await succeed(folder, 'npm', ...INSTALL, ...packages);
  return folder;
}
