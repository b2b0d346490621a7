/** Takes one buffer from each pool that it is given, and waits to be stopped. */
import { parentPort, workerData } from 'node:worker_threads';
import { Allocator, type AllocatorHandle } from 'slabpool';
import { keep } from './harness.js';

for (const handle of workerData as AllocatorHandle[]) keep(Allocator.attach(handle).allocate(64));
parentPort?.on('message', () => {}).postMessage('holding');
