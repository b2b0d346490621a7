// A worker may import this module alone, and must still be able to open any allocator.
import '../index.js';

export { type MapOptions, map } from './map.js';
export { type RemoteOptions, remote } from './remote.js';
export { run } from './run.js';
export { stream } from './stream.js';
export { task } from './task.js';
