import { workerData } from 'node:worker_threads';
import { IoBuffer } from 'slabpool';

IoBuffer.receive(workerData).release();
