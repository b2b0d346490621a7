import piscina = require('piscina');
import type { IoBuffer } from 'slabpool';
import slabpoolPiscina = require('slabpool/piscina');

const { task } = slabpoolPiscina;

export = {
  default: (): void => {},
  pooled: task((buffer: IoBuffer) => buffer.put(0, 1)),
  cloned: (bytes: Uint8Array): Uint8Array => bytes.fill(1, 0, 1),
  transferred: (bytes: Uint8Array<ArrayBuffer>): unknown => piscina.Piscina.move(bytes.fill(1, 0, 1).buffer),
  readPooled: task((buffer: IoBuffer) => buffer.get(0)),
  readCopy: (bytes: Uint8Array): number => bytes[0],
};
