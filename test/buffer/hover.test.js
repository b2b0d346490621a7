import { readFileSync } from 'node:fs';
import { CompositeBuffer } from 'slabpool';
import { expect } from '../support/expect.js';

describe('the number accessors', () => {
  it('are each declared with hover text, relative and absolute', () => {
    const types = readFileSync(
      new URL('../../dist/types/lib/buffer/accessors.d.ts', import.meta.url),
      'utf8',
    );
    const documented = [...types.matchAll(/\*\/\s+((?:get|put)\w*)[(<]/g)].map(([, name]) => name);
    const defined = Object.getOwnPropertyNames(CompositeBuffer.prototype).filter((name) =>
      /^(get|put)/.test(name),
    );
    expect(documented).to.have.members([...defined, ...defined]);
  });
});
