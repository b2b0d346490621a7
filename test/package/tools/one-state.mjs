import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { IoBuffer } from 'slabpool';

const require = createRequire(import.meta.url);
for (const name of ['slabpool', 'slabpool/piscina', 'slabpool/diagnostics', 'slabpool/testing'])
  assert.deepEqual({ ...(await import(name)) }, { ...require(name) });
assert.equal(IoBuffer.getAllocator(), require('slabpool').IoBuffer.getAllocator());
