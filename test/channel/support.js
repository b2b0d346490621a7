import { Channel } from 'slabpool';
import { auditChannel } from '../../build/scripts/audit/index.js';
import { brought, cleanups, straddling } from '../support/allocators.js';

export const CLOSED = 'ERR_CHANNEL_CLOSED';
export const TRANSFER = { transfer: true };

let makePool = straddling;

/** Like `describe`, once for each kind of pool that `open` can make a channel over. */
export function describeOverPools(title, define) {
  for (const [kind, make] of Object.entries({ straddling, brought })) {
    describe(`${title}, over a ${kind} pool`, function () {
      before(() => (makePool = make));
      after(() => (makePool = straddling));
      define.call(this);
    });
  }
}

/** A channel that is destroyed when the test ends. */
export function open({ allocator = makePool(), ...options } = {}) {
  const channel = new Channel({ allocator, ...options });
  cleanups.push(() => [auditChannel(channel._queue), channel.destroy()]);
  return channel;
}

export const numbered = (channel, number) => channel.allocator.allocate(4).putInt(number).flip();

export function fill(channel, ...numbers) {
  for (const number of numbers) channel.sendSync(numbered(channel, number), { transfer: true, timeout: 0 });
  return channel;
}

/** Releases the buffer. */
export function numberIn(buffer) {
  const number = buffer?.getInt();
  buffer?.release();
  return number;
}

export function drain(channel) {
  const numbers = [];
  for (let buffer = channel.tryReceive(); buffer; buffer = channel.tryReceive())
    numbers.push(numberIn(buffer));
  return numbers;
}

export const upTo = (count) => Array.from({ length: count }, (_, index) => index);
