import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import { programsOf } from '../support/examples.js';
import { execute, ROOT } from '../support/threads.js';
import { emptyProject, INSTALL, manifest, project, scratch, succeed, tarball } from './project.js';

describe('the package', () => {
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
    it(`runs the README's first program, and the manual's typed one, when installed from ${name}`, async () => {
      const tools = ['piscina', 'typescript', '@types/node'].map(
        (tool) => `${tool}@${manifest.devDependencies[tool]}`,
      );
      const folder = await project(name, await source(), '--allow-git=root', ...tools);
      const [, command] = /`npx (tsc .*?)`/.exec(
        readFileSync(join(ROOT, 'docs/reference/piscina.md'), 'utf8'),
      );
      for (const page of ['README.md', 'docs/reference/piscina.md']) {
        const [{ files, output }] = programsOf(join(ROOT, page));
        for (const [file, text] of Object.entries(files)) writeFileSync(join(folder, file), text);
        if ('main.ts' in files) await succeed(folder, 'npx', ...command.split(' '));
        expect(await succeed(folder, process.execPath, 'main.js')).to.equal(output.join('\n'));
      }
    });
  }

  it('works through require, and without piscina', async () => {
    const folder = await project('bare', '--omit=optional', tarball);
    const program = `const { CachedAllocator } = require('slabpool');
      require('slabpool/piscina'), require('slabpool/diagnostics');
      require('slabpool/testing').checkAllocator(() => new CachedAllocator())
        .then(() => console.log(require('node:fs').readdirSync('node_modules').filter((name) => name[0] !== '.').join()));`;
    writeFileSync(join(folder, 'main.cjs'), program);
    expect(await succeed(folder, process.execPath, 'main.cjs')).to.equal('slabpool');
  });

  it('has a command that npx runs', async () => {
    const folder = await project('command', '--omit=optional', tarball);
    const slabpool = (...args) => succeed(folder, 'npx', '--no', '--', 'slabpool', ...args);
    expect(await slabpool('--version')).to.equal(manifest.version);
    expect(await slabpool('report', join(ROOT, 'test/fixtures/stored/snapshot-2.json'))).to.include(
      '1. 5 KiB (5 buffers)',
    );
  });

  it('installs with no warning, with koffi or without', async () => {
    const warnings = async (name, ...flags) => {
      // `npm run -s` would pass its silence on.
      const args = [...INSTALL, '--loglevel=warn', ...flags, tarball];
      const { status, stderr } = await execute('npm', args, { cwd: emptyProject(name) });
      expect(status, stderr).to.equal(0);
      return stderr;
    };
    expect(await warnings('without-koffi', '--omit=optional')).to.equal('');
    expect(await warnings('with-koffi')).to.equal('');
  });

  it('satisfies publint and attw', async () => {
    await succeed(ROOT, 'npx', 'publint', '--strict', tarball);
    await succeed(ROOT, 'npx', 'attw', tarball);
  });
});
