import { expect } from '../support/expect.js';
import { node } from '../support/threads.js';

/** Each is a program's way to fake time. It returns how to restore it. */
const FAKES = {
  'node:test': () => {
    const { mock } = require('node:test');
    mock.timers.enable();
    mock.method(performance, 'now', () => 1000);
    return () => mock.reset();
  },
  sinon: () => {
    const clock = require('@sinonjs/fake-timers').install({ toNotFake: ['nextTick'] }); // Node's own streams need that one
    return () => clock.uninstall();
  },
};

async function program(fake, loadsFirst) {
  const { setTimeout: sleep } = require('node:timers/promises');
  const { once } = require('node:events');
  if (loadsFirst) require('slabpool');
  const restore = fake();
  const { ByteStream, CachedAllocator, Channel } = require('slabpool');
  const allocator = new CachedAllocator({ maxBytes: 2 ** 20, purgeAfterMs: 0, leakDetection: 'all' });
  const [channel, bytes] = [new Channel({ allocator }), new ByteStream()];
  const [reader, writer] = [bytes.asReadable(), bytes.asWritable()];
  const whole = allocator.allocate(2 ** 20);
  const waits = [allocator.allocateAsync(8), channel.receive(), once(reader, 'data')];
  await channel.receive({ signal: AbortSignal.abort() }).catch(() => {});
  channel.receiveSync({ timeout: 1 });
  writer.write('x');
  whole.release();
  restore();

  const buffer = await waits[0];
  const [{ ageMs, stack }] = allocator.leaks();
  await sleep(5);
  await channel.send(buffer, { transfer: true });
  (await waits[1]).release();
  await waits[2];
  while (CachedAllocator.canPurge && allocator.stats().residentBytes > 0) await sleep(5);
  console.log(ageMs < 60_000, stack.includes('program'));
}

describe('fake timers that have been restored', () => {
  for (const [name, fake] of Object.entries(FAKES)) {
    for (const loadsFirst of [true, false]) {
      it(`leave nothing stuck: those of ${name}, from ${loadsFirst ? 'after' : 'before'} slabpool loads`, async () => {
        const source = `(${program})(${fake}, ${loadsFirst})`;
        const { status, stdout, stderr } = await node(['-e', source], { timeout: 30_000 });
        expect([status, stdout], stderr).to.deep.equal([0, 'true true\n']);
      });
    }
  }
});
