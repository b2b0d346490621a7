import { parentPort, workerData } from 'node:worker_threads';
import { SharedCache } from 'slabpool';
import { replay } from './traces.js';

parentPort?.on('message', ({ cache, taken }) => {
  replay(SharedCache.attach(cache), workerData, taken);
  parentPort?.postMessage('done');
});
