/** Loaded before slabpool on each thread, it starts the uptime again as Bun does, and sets each worker's wall clock wrong. */
const { isMainThread } = require('node:worker_threads');

const { uptime } = process;
let startedAt = uptime();

process.versions.bun = '1.5.0';
process.uptime = () => uptime() - startedAt;
globalThis.skipAnHour = () => (startedAt -= 3600);
// Only Linux has another clock that all threads share.
if (!isMainThread && process.platform === 'linux') Date.now = () => 1e15;
