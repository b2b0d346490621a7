import { type MessagePort, parentPort, workerData } from 'node:worker_threads';
import { RingBuffer } from 'ringbuf.js';
import { Channel, type ChannelHandle, type IoBuffer } from 'slabpool';
import { sink } from './harness.js';

export interface Setup {
  there: ChannelHandle;
  back: ChannelHandle;
  ring: SharedArrayBuffer;
  progress: Int32Array;
}

export interface Order {
  kind: 'blocking' | 'for await' | 'ring' | 'transferred' | 'echo' | 'echo awaited';
  count: number;
  size: number;
}

const TRANSFER = { transfer: true };
const setup = workerData as Setup;
const parent = parentPort as MessagePort;
const there = Channel.attach(setup.there);
const back = Channel.attach(setup.back);
const ring = new RingBuffer(setup.ring, Uint8Array);
let expected = 0;

function consume(buffer: IoBuffer): void {
  sink.value = buffer.get(0);
  buffer.release();
}

const WORK: Record<Exclude<Order['kind'], 'transferred'>, (count: number, size: number) => unknown> = {
  blocking(count) {
    for (let index = 0; index < count; index++) consume(there.receiveSync() as IoBuffer);
  },
  async 'for await'(count) {
    for await (const buffer of there) {
      consume(buffer);
      if (--count === 0) break;
    }
  },
  ring(count, size) {
    const bytes = new Uint8Array(size);
    for (let index = 0; index < count; index++) {
      while (ring.availableRead() < size);
      ring.pop(bytes);
      sink.value = bytes[0];
    }
  },
  echo(count) {
    for (let index = 0; index < count; index++) back.sendSync(there.receiveSync() as IoBuffer, TRANSFER);
  },
  async 'echo awaited'(count) {
    for (let index = 0; index < count; index++)
      await back.send((await there.receive()) as IoBuffer, TRANSFER);
  },
};

function readTransferred(batch: ArrayBuffer[]): void {
  for (const memory of batch) sink.value = new Int8Array(memory)[0];
  if (Atomics.add(setup.progress, 0, batch.length) + batch.length === expected) parent.postMessage('done');
}

async function obey({ kind, count, size }: Order): Promise<void> {
  if (kind === 'transferred') expected = count;
  else {
    await WORK[kind](count, size);
    parent.postMessage('done');
  }
}

parent.on('message', (message: Order | ArrayBuffer | ArrayBuffer[] | { echo: ArrayBuffer }) => {
  if (message instanceof ArrayBuffer) readTransferred([message]);
  else if (Array.isArray(message)) readTransferred(message);
  else if ('echo' in message) parent.postMessage(message.echo, [message.echo]);
  else void obey(message);
});
