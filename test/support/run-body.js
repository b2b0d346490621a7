/** The other side of `spawn` and `inProcess`. */
import { once } from 'node:events';
import { setImmediate, setTimeout as sleep } from 'node:timers/promises';
import { runInThisContext } from 'node:vm';
import { isMainThread, parentPort, threadId, Worker, workerData } from 'node:worker_threads';
import * as slabpool from 'slabpool';

const { body, data } = isMainThread ? JSON.parse(process.argv[2]) : workerData;

const result = await runInThisContext(`(${body})`, { filename: 'test-body.js' })({
  ...slabpool,
  data,
  threadId,
  once,
  sleep,
  /** Lets all run that needs only turns of the event loop, however slowly those come. */
  async turns() {
    for (let turn = 0; turn < 16; turn++) await setImmediate();
  },
  load: (specifier) => import(specifier),
  post: (message) => parentPort.postMessage(message),
  next: async () => (await once(parentPort, 'message'))[0],
  listen: (listener) => parentPort.on('message', listener),
  block: () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0),
  spawn: (inner, innerData) =>
    new Worker(new URL(import.meta.url), { workerData: { body: `${inner}`, data: innerData } }),
  async collect() {
    for (let round = 0; round < 3; round++) {
      await sleep(1);
      globalThis.gc();
    }
    await sleep(10);
  },
});
if (isMainThread) console.log(JSON.stringify(result));
