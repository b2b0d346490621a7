import { expect } from '../support/expect.js';
import { inProcess } from '../support/threads.js';
import { WORKER } from './pool.js';

/** Counts the warnings after each step. It needs a process of its own, since the warning comes once. */
async function countWarnings({ CachedAllocator, Channel, load, sleep, data: { filename, steps } }) {
  const [{ Piscina }, { run, stream }] = await Promise.all([load('piscina'), load('slabpool/piscina')]);
  const pool = new Piscina({ filename, name: 'evaluate', maxThreads: 1, concurrentTasksPerWorker: 2 });
  const allocator = new CachedAllocator();
  const counts = [];
  let count = 0;
  process.on('warning', ({ code }) => code === 'SLABPOOL_UNAWAITED_SEND' && count++);
  for (const step of steps) {
    const channel = new Channel({ allocator, capacity: 1 });
    const start = `channel.trySend(channel.allocator.from('a'), { transfer: true });
      const stopping = new AbortController();
      const sent = channel.send(channel.allocator.from('b'), { transfer: true, signal: stopping.signal }).catch(() => {});`;
    const payload = (end, star = '') => ({
      channel,
      source: `async function${star} ({ channel }) { ${start} ${end} }`,
    });
    if (step === 'stream') await stream(pool, payload('', '*'), { allocator }).next();
    else if (step === 'beside') {
      const awaiting = run(pool, payload('await sent'));
      await channel.waitToReceive();
      await run(pool, { source: '() => {}' });
      channel.close();
      await awaiting;
    } else await run(pool, payload(step)).catch(() => {});
    await sleep(0);
    counts.push(count);
    channel.destroy();
  }
  await pool.destroy();
  return { counts };
}

const countsOf = async (...steps) => (await inProcess(countWarnings, { filename: WORKER, steps })).counts;

describe('a send that outlasts its task', () => {
  it("warns once on the caller's thread, but not of one that has ended or is another task's", async () => {
    const counts = await countsOf('stopping.abort()', 'channel.close()', 'beside', 'return', 'return');
    expect(counts).to.deep.equal([0, 0, 0, 1, 1]);
  });

  it('warns when the task throws, and when it streams', async () => {
    expect(await Promise.all([countsOf('throw 1'), countsOf('stream')])).to.deep.equal([[1], [1]]);
  });
});
