import { createRequire } from 'node:module';
import * as slabpool from 'slabpool';
import * as piscina from 'slabpool/piscina';
import * as testing from 'slabpool/testing';
import { expect, test, vi } from 'vitest';

const require = createRequire(import.meta.url);
require('./suite.js')({ test, expect, timers: vi }, { ...slabpool, ...piscina, ...testing });

test('imports what require gives', () => expect(slabpool.IoBuffer).toBe(require('slabpool').IoBuffer));
