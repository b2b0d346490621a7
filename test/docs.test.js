import { existsSync, mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { programsOf, textOf } from './support/examples.js';
import { expect } from './support/expect.js';
import { skip } from './support/skip.js';
import { node, ROOT } from './support/threads.js';

const PAGES = [
  'README.md',
  ...readdirSync(join(ROOT, 'docs'), { recursive: true }).flatMap((name) =>
    name.endsWith('.md') ? `docs/${name}` : [],
  ),
];
const FOLDER = join(ROOT, 'build/docs');
/** From Node 24, a reader runs an example as it stands. Before that, it has to be compiled. */
const RUNS_SOURCE = Number.parseInt(process.versions.node, 10) >= 24;
const PROGRAMS = PAGES.flatMap((page) =>
  programsOf(join(ROOT, page)).map((program, index) => ({
    ...program,
    name: `example ${index + 1} of ${page}`,
    folder: join(page, `${index}`),
  })),
);

describe('the docs', () => {
  before('compile their examples strictly', async () => {
    rmSync(FOLDER, { recursive: true, force: true });
    for (const { files, folder } of PROGRAMS) {
      mkdirSync(join(FOLDER, 'source', folder), { recursive: true });
      for (const [name, source] of Object.entries(files))
        writeFileSync(join(FOLDER, 'source', folder, name), source);
    }
    const compilerOptions = {
      strict: true,
      target: 'es2022',
      module: 'nodenext',
      types: ['node'],
      skipLibCheck: true,
      allowJs: true,
      rootDir: 'source',
      outDir: 'compiled',
    };
    writeFileSync(join(FOLDER, 'tsconfig.json'), JSON.stringify({ compilerOptions }));
    const { status, stdout } = await node(['node_modules/typescript/bin/tsc', '-p', FOLDER]);
    expect(status, stdout).to.equal(0);
  });

  for (const { name, files, folder, output } of PROGRAMS) {
    it(`run ${name}`, async function () {
      if (files['main.ts']?.includes('DisposableStack') && !globalThis.DisposableStack)
        skip(this.test, 'DisposableStack needs Node 24');
      const isAsItStands = RUNS_SOURCE && !('worker.cts' in files);
      const main = isAsItStands
        ? join('source', folder, Object.keys(files)[0])
        : join('compiled', folder, 'main.js');
      const { status, stdout, stderr } = await node([join(FOLDER, main)], {
        env: { ...process.env, FORCE_COLOR: '0' },
      });
      expect(status, stdout + stderr).to.equal(0);
      if (output.length > 0) expect(stdout.trimEnd().split('\n')).to.deep.equal(output);
    });
  }

  it('link only to what exists', () => {
    for (const page of PAGES) {
      for (const [link, path, anchor] of textOf(join(ROOT, page)).matchAll(/\]\(([^)#]*)(?:#([^)]+))?\)/g)) {
        const target = path ? join(ROOT, dirname(page), path) : join(ROOT, page);
        expect(existsSync(target), `${page} ${link}`).to.equal(true);
        if (anchor)
          expect(textOf(target), `${page} ${link}`).to.match(
            new RegExp(`^#+ ${anchor.replaceAll('-', ' ')}$`, 'im'),
          );
      }
    }
  });

  it('list exactly what is exported', async () => {
    const table = textOf(join(ROOT, 'docs/reference.md')).split('\n\n')[1];
    const listed = [...table.matchAll(/`(\w+)`/g)]
      .map(([, name]) => name)
      .filter((name) => name !== 'slabpool');
    const entries = await Promise.all(
      ['', '/piscina', '/diagnostics', '/testing'].map((path) => import(`slabpool${path}`)),
    );
    expect(entries.flatMap((entry) => Object.keys(entry))).to.have.members(listed);
  });
});
