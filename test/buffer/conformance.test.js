import { readFileSync } from 'node:fs';
import { EVERY_KIND, own } from '../support/allocators.js';
import { expect, hexOf, stateOf, throwsCode } from '../support/expect.js';

const TRACES = readFileSync(new URL('../fixtures/iobuffer.jsonl', import.meta.url), 'utf8')
  .trim()
  .split('\n')
  .map((line) =>
    JSON.parse(line, (_key, value) =>
      value?.bigint ? BigInt(value.bigint) : value?.hex !== undefined ? Buffer.from(value.hex, 'hex') : value,
    ),
  );

function play(allocator, { id, capacity, steps, bytes }) {
  const buffers = [own(allocator.allocate(capacity))];
  for (const [index, step] of steps.entries()) {
    const buffer = buffers[step.on];
    const where = `${id}, step ${index}`;
    const act = () =>
      step.set ? Reflect.set(buffer, step.set, step.value) : buffer[step.call](...step.args);
    const result = step.throws ? throwsCode(step.throws, act) : act();
    if ('returns' in step) expect(result, where).to.deep.equal(step.returns);
    if (step.derives) {
      expect(stateOf(result), where).to.deep.equal(step.derives);
      buffers.push(own(result));
    }
    expect(stateOf(buffer), where).to.deep.equal(step.state);
  }
  expect(hexOf(buffers[0]), id).to.equal(bytes);
}

describe('traces recorded from MINA 2.2.1', () => {
  for (const [kind, make] of EVERY_KIND) {
    it(`all pass on the ${kind} allocator`, () => {
      const allocator = make();
      expect(TRACES).to.have.length(155);
      for (const trace of TRACES) play(allocator, trace);
    });
  }
});
