import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';

export { expect };

export const BAD_SIZES = [-1, Number.NaN, 1.5, 2 ** 32, '8', 8n, null];

/** Returns the error. */
export function throwsCode(code, attempt) {
  let thrown;
  try {
    attempt();
  } catch (error) {
    thrown = error;
  }
  expect(thrown?.code, `${attempt}: ${thrown?.stack ?? 'nothing was thrown'}`).to.equal(code);
  return thrown;
}

/** Returns the error. */
export async function rejection(promise, code) {
  const error = await promise.then(
    () => expect.fail('it did not reject'),
    (reason) => reason,
  );
  if (code !== undefined) expect(error.code, error.stack).to.equal(code);
  return error;
}

/** For what follows an event that the test cannot see, such as the exit of a worker that piscina has dropped. */
export async function until(isDone) {
  for (const deadline = Date.now() + 240_000; !isDone(); await sleep(2)) {
    if (Date.now() > deadline) expect.fail(`never happened: ${isDone}`);
  }
}

export const stateOf = (buffer) => [buffer.position, buffer.limit, buffer.capacity, buffer.markValue];

/** The whole capacity, as hex. */
export function hexOf(buffer) {
  const whole = buffer.duplicate().clear();
  const hex = whole.bytes().toString('hex');
  whole.release();
  return hex;
}

/** The warnings that `act` causes. They are kept off the console. */
export async function warningsOf(act) {
  const listeners = process.listeners('warning');
  const warnings = [];
  process.removeAllListeners('warning').on('warning', (warning) => warnings.push(warning));
  try {
    await act();
    await new Promise(setImmediate);
  } finally {
    process.removeAllListeners('warning');
    for (const listener of listeners) process.on('warning', listener);
  }
  return warnings;
}
