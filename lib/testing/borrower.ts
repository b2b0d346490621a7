/** The worker of `checkAllocator`. */
import { parentPort, workerData } from 'node:worker_threads';
import { IoBuffer } from '../index.js';

const buffer = IoBuffer.receive(workerData);
buffer.sweep(buffer.getUnsigned(0) ^ 0xff);
parentPort?.on('message', () => {
  buffer.release();
  parentPort?.postMessage('released');
});
parentPort?.postMessage('holding');
