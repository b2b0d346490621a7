/** Runs the programs in tools/ with the real tools, on the installed tarball. */
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect } from 'chai';
import { execute } from '../support/threads.js';
import { INSTALL, scratch, succeed, tarball } from './project.js';

/** The calls in main.ts and worker.cts that leak. */
const LEAKS = [
  'allocate(101)',
  'allocate(102)',
  'putString("grown")',
  'write("streamed")',
  'putString("on a worker")',
  'set("cached"',
];

describe('the tools', () => {
  const folder = join(scratch, 'tools');
  const tool = (name, ...args) => succeed(folder, join(folder, 'node_modules/.bin', name), ...args);
  const node = (...args) => succeed(folder, process.execPath, ...args);

  before(async () => {
    cpSync(new URL('./tools', import.meta.url), folder, { recursive: true });
    cpSync(join(folder, 'main.ts'), join(folder, 'main.mts'));
    await succeed(folder, 'npm', ...INSTALL, tarball);
  });

  /** The call in LEAKS that a stack's frame points at, or else the frame. */
  function callAt(frame) {
    const [, file, line, column] = /([^ (]+):(\d+):(\d+)\)?$/.exec(frame);
    const text = readFileSync(file.startsWith('file:') ? fileURLToPath(file) : file, 'utf8').split('\n')[
      line - 1
    ];
    const isMinified = text.length > 200;
    const code = (isMinified ? text.slice(column - 1, column - 1 + 30) : text).replaceAll("'", '"');
    return LEAKS.find((call) => (isMinified ? code.startsWith(call) : code.includes(call))) ?? frame;
  }

  function expectMainsOutput(output) {
    const { remaining, frames } = JSON.parse(output);
    expect(remaining).to.equal(7);
    expect(frames.map(callAt)).to.have.members(LEAKS);
  }

  it('jest, with no configuration', () => tool('jest', 'jest.spec.js'));

  it('vitest', () => tool('vitest', 'run', 'vitest.spec.mjs'));

  it('import and require give one state, even where an ES module cannot be required', async () => {
    for (const flags of [[], ['--no-experimental-require-module'], ['--import', 'tsx']])
      await node(...flags, 'one-state.mjs');
  });

  it('tsx, from CommonJS and from an ES module, with a worker that inherits it', async () => {
    for (const main of ['main.ts', 'main.mts'])
      expectMainsOutput(await node('--import', 'tsx', main, 'worker.cts'));
  });

  for (const [module, mains] of Object.entries({ commonjs: ['main.ts'], node16: ['main.ts', 'main.mts'] })) {
    it(`TypeScript 5, with --module ${module}`, async () => {
      const flags = `--strict --declaration --esModuleInterop --resolveJsonModule --target es2022 --types node --module ${module} --outDir ${module}`;
      await tool('tsc', ...flags.split(' '), ...mains, 'types.ts');
      for (const main of mains)
        expectMainsOutput(await node(`${module}/${main.replace(/ts$/, 'js')}`, `${module}/worker.cjs`));
    });
  }

  it("a deployed bundle purges once koffi's package is installed beside it", async function () {
    if (process.platform !== 'linux') this.skip();
    const deployed = join(scratch, 'deployed');
    writeFileSync(
      join(folder, 'ask.cjs'),
      "console.log(String(require('slabpool').CachedAllocator.canPurge))",
    );
    await tool('esbuild', 'ask.cjs', '--bundle', '--platform=node', `--outdir=${deployed}`);
    const ask = async () => (await succeed(deployed, process.execPath, 'ask.js')).trim();
    const without = await ask();
    cpSync(join(folder, 'node_modules/@koromix'), join(deployed, 'node_modules/@koromix'), {
      recursive: true,
    });
    expect([without, await ask()]).to.deep.equal(['false', 'true']);
  });

  for (const [format, extension] of Object.entries({ cjs: 'cjs', esm: 'mjs' })) {
    for (const extras of [[], ['--minify'], ['--minify', '--sourcemap']]) {
      it(`esbuild --format=${format} ${extras.join(' ')}`, async () => {
        const out = `${format}${extras.join('')}`;
        // piscina starts its workers from a file of its own.
        const flags = `--bundle --platform=node --target=node20 --external:piscina --log-level=warning --format=${format}`;
        const args = [...flags.split(' '), ...extras, `--outdir=${out}`, `--out-extension:.js=.${extension}`];
        const built = await execute('node_modules/.bin/esbuild', [...args, 'main.ts', 'worker.cts'], {
          cwd: folder,
        });
        expect(built).to.include({ status: 0, stderr: '' });
        expectMainsOutput(
          await node('--enable-source-maps', `${out}/main.${extension}`, `${out}/worker.${extension}`),
        );
      });
    }
  }
});
