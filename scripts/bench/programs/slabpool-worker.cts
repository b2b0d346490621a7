import type { IoBuffer } from 'slabpool';
import { task } from 'slabpool/piscina';
import { countByCity } from './count.cjs';

export const letters = task(
  ({ text, letter }: { text: IoBuffer; letter: string }) => text.getText().split(letter).length - 1,
);

export const csv = task((block: IoBuffer) => countByCity(block.bytes()));
