// Node can crash if a worker is stopped while piscina requires an ES module, so this imports it.
const handlers = import('./handlers.js');
const names =
  'echo bare measure keep useKept keepAndReturn handOn release move allocate fail scribble post evaluate';
for (const name of names.split(' ')) exports[name] = handlers.then((module) => module[name]);
