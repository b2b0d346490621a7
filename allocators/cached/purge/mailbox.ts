/**
 * How a worker's messages reach the main thread, which alone may load koffi. Every thread with a broadcast
 * channel open gets each message, and a blocked one keeps it. So each of the main thread's workers, with
 * those under it, has a channel of its own.
 */
import { BroadcastChannel, MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { LAYOUT_VERSION } from '../../../lib/layout/ledger.js';
import { onWorkerExit, onWorkerWatched } from '../../../lib/threads/exits.js';
import { thisThread } from '../../../lib/threads/lineage.js';

/** The birth mark of the main thread's worker that this thread is, or is under. */
const BRANCH = thisThread.lineage[0] === 0 ? thisThread.lineage[1] : undefined;
/** The address of all workers that were started before the main thread loaded slabpool. */
const UNMARKED = 0;

/** Whether the main thread is sure to hear this worker, and strangers are sure not to. */
export const HAS_OWN_CHANNEL = BRANCH !== undefined;

let outbox: BroadcastChannel | undefined;

/** On the main thread, passes every worker's messages to `receive`. */
export function listen<Message>(receive: (message: Message) => void): void {
  const byWorker = new Map<number, BroadcastChannel>();
  open(UNMARKED, receive);
  onWorkerWatched((workerId, mark) => {
    if (mark !== undefined) byWorker.set(workerId, open(mark, receive));
  });
  onWorkerExit((workerId) => {
    const channel = byWorker.get(workerId);
    byWorker.delete(workerId);
    if (channel !== undefined) drain(channel, receive).close();
  });
}

export function post(message: unknown): void {
  // Workers that share a channel hear each other, and their event loops may never turn to clear that.
  const ignore = (): void => {};
  outbox ??= open(BRANCH ?? UNMARKED, ignore);
  drain(outbox, ignore).postMessage(message);
}

function open<Message>(address: number, receive: (message: Message) => void): BroadcastChannel {
  const channel = new BroadcastChannel(`slabpool.purge.${LAYOUT_VERSION}.${address}`);
  const port = portUnder(channel);
  if (port !== undefined) port.removeAllListeners('message').on('message', receive);
  else channel.onmessage = (event) => receive((event as { data: Message }).data);
  channel.unref();
  return channel;
}

/** The channel would wrap each message in a `MessageEvent`, for which Node loads all of undici. Its port does not. */
function portUnder(channel: BroadcastChannel): MessagePort | undefined {
  const values = Object.getOwnPropertySymbols(channel).map((key) => Reflect.get(channel, key));
  return values.find((value) => value instanceof MessagePort);
}

function drain<Message>(channel: BroadcastChannel, receive: (message: Message) => void): BroadcastChannel {
  const port = channel as unknown as MessagePort;
  for (let mail = receiveMessageOnPort(port); mail; mail = receiveMessageOnPort(port)) receive(mail.message);
  return channel;
}
