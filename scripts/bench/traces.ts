/** A trace is a list of requests. Each is replayed as a `get`, and a `set` on a miss. */
import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { gunzipSync } from 'node:zlib';
import type { SharedCache } from 'slabpool';
import { seeded, zipf } from '../random.js';

export interface Trace {
  name: string;
  keys: string[];
  /** Each request's bytes. Without them, a cache's size is its number of entries. */
  sizes: number[] | undefined;
  /** The sizes of cache to try. */
  capacities: number[];
}

const SHARES = [0.02, 0.1, 0.3];

/** `FILE` or `FILE=SIZE,SIZE`. A line is `key` or `key bytes`, and the file may be gzipped. A size is entries, or MiB. */
export function readTrace(argument: string): Trace {
  const [, path, given] = /^(.*?)(?:=([\d.,]+))?$/s.exec(argument) as RegExpExecArray;
  const bytes = readFileSync(path);
  const text = new TextDecoder(bytes[0] === 0xff ? 'utf-16le' : 'utf-8').decode(
    bytes[0] === 0x1f ? gunzipSync(bytes) : bytes,
  );
  const lines = text.split(/\r\n?|\n/).map((line) => line.trim().split(/\s+/));
  const requests = lines.filter(([key]) => key !== '');
  if (requests.length === 0) throw new Error(`${path} has no requests`);
  const fields = Math.min(requests[0].length, 2);
  const bad = lines.findIndex((it) => it[0] !== '' && (it.length !== fields || !/^\d+$/.test(it[1] ?? '0')));
  if (bad >= 0) throw new Error(`line ${bad + 1} of ${path} is not "key${fields === 2 ? ' bytes' : ''}"`);
  const sizes = fields === 2 ? requests.map(([, size]) => Number(size)) : undefined;
  const distinct = new Map(requests.map(([key], index) => [key, sizes?.[index] ?? 1]));
  const whole = [...distinct.values()].reduce((sum, size) => sum + size, 0);
  const capacities = given?.split(',').map((size) => Number(size) * (sizes ? 2 ** 20 : 1));
  return {
    name: basename(path).replace(/\..*/, ''),
    keys: requests.map(([key]) => key),
    sizes,
    capacities: (capacities ?? SHARES.map((share) => share * whole)).map((it) =>
      Math.max(Math.round(it), sizes ? 64 : 1),
    ),
  };
}

/** Over 100,000 keys. With scans, each 50,000 reads are followed by 20,000 of keys that never recur. */
export function zipfTrace(scans: boolean): Trace {
  const draw = zipf(seeded(4), 100_000, 0.9);
  const keyAt = (_: unknown, read: number): string =>
    scans && read % 70_000 >= 50_000 ? `scan:${read}` : `key:${draw()}`;
  const name = `Zipf 0.9${scans ? ' with scans' : ''}`;
  return { name, keys: Array.from({ length: 700_000 }, keyAt), sizes: undefined, capacities: [10_000] };
}

/** Threads that share `taken` each take the next request. */
export function replay(cache: SharedCache, { keys, sizes }: Trace, taken: Int32Array): void {
  const zeros = new Uint8Array(sizes?.reduce((most, size) => Math.max(most, size), 0) ?? 0);
  for (let at = Atomics.add(taken, 0, 1); at < keys.length; at = Atomics.add(taken, 0, 1)) {
    const value = cache.get(keys[at]);
    if (value === undefined) cache.set(keys[at], zeros.subarray(0, sizes?.[at]));
    else value.release();
  }
}
