/** npm run example:leak [-- SECONDS]: finds the line that leaks in app.ts, as a person at a terminal would. */

import { execFileSync, fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';

/** The app's pool would be full soon after this many requests. */
const MAX_REQUESTS = 12_000;

const seconds = Number(process.argv[2] ?? (process.stdout.isTTY ? 120 : 0));
const hasSignals = process.platform !== 'win32';
const require = createRequire(import.meta.url);
const command = join(
  require.resolve('slabpool/package.json'),
  '..',
  require('slabpool/package.json').bin.slabpool,
);
const folder = mkdtempSync(join(tmpdir(), 'slabpool-leak-'));

console.log('$ SLABPOOL_SNAPSHOT_SIGNAL=SIGUSR2 node --enable-source-maps app.js &');
const app = fork(new URL('./app.js', import.meta.url), {
  cwd: hasSignals ? folder : undefined,
  env: { ...process.env, SLABPOOL_SNAPSHOT_SIGNAL: hasSignals ? 'SIGUSR2' : '' },
  execArgv: ['--enable-source-maps'],
  stdio: ['ignore', 'inherit', 'pipe', 'ipc'],
});
const log = app.stderr as Readable;
log.pipe(process.stdout);
const [url] = await once(app, 'message');

async function serve(requests: number): Promise<void> {
  app.send(requests);
  await once(app, 'message');
}

async function takeSnapshot(): Promise<void> {
  if (hasSignals) {
    console.log(`$ kill -USR2 ${app.pid}`);
    app.kill('SIGUSR2');
    while (!String(await once(log, 'data')).includes('snapshots'));
  } else {
    console.log(`$ curl -O ${url}/snapshot.json`);
    const [response] = await once(get(`${url}/snapshot.json`, { agent: false }), 'response');
    writeFileSync(join(folder, `slabpool-${Date.now()}.json`), await text(response));
  }
}

await takeSnapshot();
console.log('(600 requests later)');
await serve(600);
await takeSnapshot();
console.log('$ npx slabpool diff slabpool-*.json');
const files = readdirSync(folder).map((name) => join(folder, name));
console.log(execFileSync(process.execPath, [command, 'diff', ...files.sort()], { encoding: 'utf8' }));
rmSync(folder, { recursive: true });

console.log(`The dashboard is at ${url} for ${seconds} s. For longer: npm run example:leak -- 300`);
for (let tick = 0; tick < 2 * seconds; tick++)
  await Promise.all([serve(20 * tick < MAX_REQUESTS ? 20 : 0), sleep(500)]);
app.disconnect();
