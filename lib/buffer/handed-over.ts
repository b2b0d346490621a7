import { IoBuffer } from './io-buffer.js';

/** Gives up the references that one of a source's items holds. */
export type Release = (item: unknown) => void;

const releases = new WeakMap<object, Release>();

const releaseBuffer: Release = (item) => {
  if (item instanceof IoBuffer) item._dispose();
};

/** Marks one of slabpool's own iterables. Its buffers reach no user, so `frames`, `readAll` and `map` release them. */
export function handsOver<Source extends object>(source: Source, release = releaseBuffer): Source {
  releases.set(source, release);
  return source;
}

/** Nothing for a user's source, whose buffers stay their owner's. */
export function releaseFor(source: object): Release | undefined {
  return releases.get(source);
}
