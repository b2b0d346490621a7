import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, linkSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { compress } from '../../build/examples/gzip/compress.js';
import { MIB } from '../support/allocators.js';
import { expect, rejection, until } from '../support/expect.js';
import { skip, skipOnWindows } from '../support/skip.js';
import { execute, node, ROOT, scratchFolder } from '../support/threads.js';

const MAIN = join(ROOT, 'build/examples/gzip/main.js');
const gzipIn = (folder, ...args) => node([MAIN, ...args], { env: { ...process.env, INIT_CWD: folder } });

describe('the main job', () => {
  it("compresses Node's binary or its library, and the system's gzip gives it back", async function () {
    const { status, stdout } = await node([MAIN]);
    expect(status).to.equal(0);
    expect(stdout).to.match(/decompresses to the input\n\d\d+\.\d MiB to .*[KM]iB\/s.* 0 buffers live/s);
    const library = process.report.getReport().sharedObjects.find((path) => path.includes('libnode'));
    const original = readFileSync(library ?? process.execPath);
    const output = /wrote (.*)/.exec(stdout)[1];
    const restored = await execute('gzip', ['-dc', output], { encoding: 'buffer' });
    const compressed = readFileSync(output);
    rmSync(dirname(output), { recursive: true });
    expect(gunzipSync(compressed).equals(original)).to.equal(true);
    if (restored.status === 'ENOENT') skip(this.test, 'gzip is not installed, so only zlib has read it');
    expect(restored.stdout.equals(original)).to.equal(true);
  });

  for (const [name, bytes] of Object.entries({
    empty: Buffer.alloc(0),
    incompressible: randomBytes(40 * MIB),
  })) {
    it(`handles an ${name} file`, async () => {
      const folder = scratchFolder();
      writeFileSync(join(folder, 'in put'), bytes);
      const { status, stdout, stderr } = await gzipIn(folder, 'in put');
      expect(stdout, `${status}: ${stderr}`).to.include(' 0 buffers live');
      expect(gunzipSync(readFileSync(join(folder, 'in put.gz'))).equals(bytes)).to.equal(true);
    });
  }

  it('gives one line for a bad path, and leaves the folder as it was', async () => {
    const folder = scratchFolder();
    for (const name of ['in', 'in.gz']) writeFileSync(join(folder, name), name);
    linkSync(join(folder, 'in'), join(folder, 'alias'));
    const cases = {
      'missing out': /no such file/,
      '. out': /directory/,
      'in alias': /is the input/,
      'in no/out': /cannot write/,
      'in .': /regular file/,
      in: /exists/,
      '--help': /usage/,
    };
    for (const [args, reason] of Object.entries(cases)) {
      const { status, stderr } = await gzipIn(folder, ...args.split(' '));
      expect([status, stderr.trim().split('\n').length], stderr).to.deep.equal([1, 1]);
      expect(stderr).to.match(reason);
    }
    expect(readdirSync(folder).map((name) => readFileSync(join(folder, name), 'utf8'))).to.deep.equal([
      'in',
      'in',
      'in.gz',
    ]);
  });

  it('leaves no partial file when it is interrupted', async function () {
    skipOnWindows(this.test, 'Windows has no /dev/zero, and kill() there runs no handler of SIGINT');
    const folder = scratchFolder();
    const child = spawn(process.execPath, [MAIN, '/dev/zero', join(folder, 'out')], { timeout: 30_000 });
    await until(() => readdirSync(folder).length > 0);
    child.kill('SIGINT');
    expect([
      (await once(child, 'exit'))[0],
      readdirSync(folder),
      existsSync(join(folder, 'out')),
    ]).to.deep.equal([130, [], false]);
  });

  it('stops when a write fails', async () => {
    const input = await open(process.execPath);
    await rejection(compress({ input, output: input, threads: 2 }), 'EBADF');
    await input.close();
  });
});
