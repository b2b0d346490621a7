/** A second real thread, for a rival that pauses half way while the operation, itself half way, goes on. */
import { once } from 'node:events';
import {
  isMainThread,
  MessageChannel,
  parentPort,
  receiveMessageOnPort,
  Worker,
  workerData,
} from 'node:worker_threads';
import { loadCode } from '../code.js';
import { attach, layoutsIn, perform, stampOf } from './calls.js';
import { counts, real, step } from './stepper.js';

const [CHECKER, RIVAL] = [0, 1];

/** One side of a conversation in which exactly one thread runs at a time. */
class Line {
  constructor({ port, turn }, side) {
    Object.assign(this, { port, turn, side });
  }

  ask(message) {
    this.port.postMessage(this.side === RIVAL ? { ...message, notifies: counts.notify } : message);
    if (this.side === RIVAL) counts.notify = 0;
    real.store(this.turn, 0, 1 - this.side);
    real.notify(this.turn, 0);
    return this.listen();
  }

  listen() {
    while (real.load(this.turn, 0) !== this.side) real.wait(this.turn, 0, 1 - this.side);
    return receiveMessageOnPort(this.port).message;
  }
}

export class Elsewhere extends Line {
  static async start(build, memory) {
    const { port1, port2 } = new MessageChannel();
    const turn = new Int32Array(new SharedArrayBuffer(4));
    const workerData = { build: build.href, memory, port: port2, turn };
    await once(new Worker(new URL(import.meta.url), { workerData, transferList: [port2] }), 'message');
    return new Elsewhere({ port: port1, turn }, CHECKER);
  }

  /** Gives the `results` of the calls so far, and once they have all ended, how many `writes` they made. */
  order(message) {
    const answer = this.ask(message);
    if (answer.error !== undefined) throw answer.error;
    counts.notify += answer.notifies;
    return answer;
  }
}

async function serve({ build, memory }) {
  const code = await loadCode(build);
  const ledger = new code.Ledger(memory.ledger);
  const { caches, channels } = layoutsIn(code, memory);
  const keep = (buffer) => {
    const stamp = buffer && stampOf(buffer);
    buffer?.release();
    return stamp;
  };
  const line = new Line(workerData, RIVAL);
  parentPort.postMessage('ready');
  for (let order = line.listen(); ; ) {
    const { threadId, cache, channel, calls, pauseAt } = order;
    const answer = { results: [] };
    try {
      const thread = { store: new code.SlabStore(ledger, { threadId, lineage: [] }, memory.pool), keep };
      thread.store.selfRepair.schedule = () => {};
      attach(code, thread, { cache: caches[cache], channel: channels[channel] });
      const makeCalls = () => {
        for (const call of calls) answer.results.push(perform(thread, call));
      };
      // Pausing before each write is enough, since the thread has no effect on others between writes.
      answer.writes =
        step(thread, makeCalls, (_point, write) => write === 2 * pauseAt && line.ask(answer)).writes / 2;
    } catch (error) {
      answer.error = error;
    }
    order = line.ask(answer);
  }
}

if (!isMainThread && workerData?.turn !== undefined) await serve(workerData);
