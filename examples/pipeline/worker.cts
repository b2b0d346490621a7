import { once } from 'node:events';
import type { MessagePort } from 'node:worker_threads';
import type { Channel } from 'slabpool';
import { task } from 'slabpool/piscina';
import { tally } from './tally.cjs';

export const byChannel = task(async ({ batches, results }: { batches: Channel; results: Channel }) => {
  for await (using batch of batches) {
    const [lines, words, checksum] = tally(batch.bytes());
    using result = results.allocator.allocateUnsafe(12);
    await results.send(result.putInt(lines).putInt(words).putInt(checksum).flip(), { transfer: true });
  }
});

export async function byPostMessage(port: MessagePort): Promise<void> {
  port.on('message', (batch: ArrayBuffer) => port.postMessage(tally(new Uint8Array(batch))));
  await once(port, 'close');
}
