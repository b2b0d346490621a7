/** npm run example:server [-- PORT] */
import { startServer } from './server.js';

const server = await startServer(Number(process.argv[2] ?? 0), (error) => console.error(error.message));
console.log(
  `listening on 127.0.0.1:${server.port}; send a 4-byte length and that many bytes. Ctrl-C stops it.`,
);
process.once('SIGINT', () => server.close());
