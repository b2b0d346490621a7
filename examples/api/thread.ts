import { createServer } from 'node:http';
import { parentPort, workerData } from 'node:worker_threads';
import { SharedCache } from 'slabpool';
import { handle } from './handler.js';
import { listen } from './listen.js';

const { state, replies, limit, port } = workerData;
const api = { state: SharedCache.attach(state), replies: SharedCache.attach(replies), limit };

const server = createServer((request, response) => {
  handle(api, request, response).catch(({ code }) => {
    if (response.headersSent) response.destroy();
    else response.writeHead(code === 'ERR_OUT_OF_RANGE' ? 400 : 500).end();
  });
});
parentPort?.postMessage(await listen(server, port));
