/** Installs the package as users do, outside the checkout. It needs the npm registry. */
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import { programsOf } from '../support/examples.js';
import { execute, ROOT } from '../support/threads.js';

const { version, devDependencies } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));

async function succeed(cwd, command, ...args) {
  const { status, stdout, stderr } = await execute(command, args, { cwd });
  expect(status, `${command} ${args.join(' ')}\n${stdout}${stderr}`).to.equal(0);
  return stdout.trim();
}

describe('the package', () => {
  let scratch;
  let tarball;

  before(async () => {
    scratch = mkdtempSync(join(tmpdir(), 'slabpool-package-'));
    tarball = join(scratch, `slabpool-${version}.tgz`);
    await succeed(ROOT, 'npm', 'pack', '--pack-destination', scratch);
  });
  after(() => rmSync(scratch, { recursive: true, force: true }));

  async function project(name, ...packages) {
    const folder = join(scratch, name);
    mkdirSync(folder);
    writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
    await succeed(folder, 'npm', 'install', '--prefer-offline', '--no-audit', ...packages);
    return folder;
  }

  /** A repository of the files as they are now, committed or not. */
  async function gitUrl() {
    const folder = join(scratch, 'repository');
    for (const file of (await succeed(ROOT, 'git', 'ls-files', '-co', '--exclude-standard')).split('\n'))
      cpSync(join(ROOT, file), join(folder, file));
    await succeed(folder, 'git', 'init');
    await succeed(folder, 'git', 'add', '.');
    await succeed(
      folder,
      'git',
      '-c',
      'user.name=test',
      '-c',
      'user.email=test@example.com',
      'commit',
      '-m',
      'Test',
    );
    return `git+${pathToFileURL(folder)}`;
  }

  for (const [name, source] of Object.entries({ tarball: () => tarball, git: gitUrl })) {
    it(`runs the README's example, with its types, when installed from ${name}`, async () => {
      const tools = ['piscina', 'typescript', '@types/node'].map(
        (tool) => `${tool}@${devDependencies[tool]}`,
      );
      const folder = await project(name, await source(), ...tools);
      const [{ files, output }] = programsOf(join(ROOT, 'README.md'));
      for (const [file, text] of Object.entries(files)) writeFileSync(join(folder, file), text);
      const [, command] = /`npx (tsc .*?)`/.exec(readFileSync(join(ROOT, 'README.md'), 'utf8'));
      await succeed(folder, 'npx', ...command.split(' '));
      expect(await succeed(folder, process.execPath, 'main.js')).to.equal(output.join('\n'));
    });
  }

  it('works through require, and without piscina', async () => {
    const folder = await project('bare', tarball);
    const program = `const { CachedAllocator } = require('slabpool');
      require('slabpool/piscina'), require('slabpool/diagnostics');
      require('slabpool/testing').checkAllocator(() => new CachedAllocator())
        .then(() => console.log(require('node:fs').readdirSync('node_modules').filter((name) => name[0] !== '.').join()));`;
    writeFileSync(join(folder, 'main.cjs'), program);
    expect(await succeed(folder, process.execPath, 'main.cjs')).to.equal('slabpool');
  });

  it('satisfies publint and attw', async () => {
    await succeed(ROOT, 'npx', 'publint', '--strict', tarball);
    // The other profiles are for versions of Node that cannot require an ES module.
    await succeed(ROOT, 'npx', 'attw', '--profile', 'esm-only', tarball);
  });
});
