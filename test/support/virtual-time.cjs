/** Loaded before slabpool, it puts the library's clock and timers in the hands of `advance(ms)`. */
const { waitAsync } = Atomics;
let timers = [];
let now = 0;

process.uptime = () => now / 1000;
Atomics.waitAsync = (words, index, seen, timeout) =>
  timeout === undefined
    ? waitAsync(words, index, seen)
    : { async: true, value: new Promise((fire) => timers.push({ dueAt: now + timeout, fire })) };

globalThis.advance = (ms) => {
  now += ms;
  for (const { dueAt, fire } of timers) if (dueAt <= now) fire();
  timers = timers.filter(({ dueAt }) => dueAt > now);
  return now;
};
