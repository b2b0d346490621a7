/** The bytes of a file, or of a dashboard's answer. Each error's message is the rest of a sentence about the source. */
import { once } from 'node:events';
import { createReadStream, statSync } from 'node:fs';
import { get as getHttp, type IncomingMessage } from 'node:http';
import { get as getHttps } from 'node:https';
import { messageOf } from '../errors.js';
import { after } from '../runtime/time.js';

export const MAX_MIB = 256;
export const SILENCE_S = 5;
const DOWNLOAD_S = 60;

const CAUSES: Record<string, string> = {
  ENOENT: "does not exist. Give a snapshot's file, or a dashboard's URL that begins with http://.",
  EISDIR: 'is a directory. Give a file in it.',
  ECONNREFUSED: 'refused the connection. Check that the dashboard is running, and its port.',
  EPROTO: "does not speak TLS. A dashboard's URL begins with http://.",
  ECONNRESET: 'closed the connection before its answer was whole.',
};

export async function bytesOf(source: string): Promise<Buffer> {
  try {
    return await (/^https?:\/\//i.test(source) ? download(source) : read(source));
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    throw code === undefined ? error : new Error(CAUSES[code] ?? `cannot be read: ${messageOf(error)}`);
  }
}

function read(path: string): Promise<Buffer> {
  checkLength(statSync(path).size);
  return collect(createReadStream(path));
}

async function download(address: string): Promise<Buffer> {
  const url = new URL(address);
  if (!url.pathname.endsWith('.json')) url.pathname = url.pathname.replace(/\/?$/, '/snapshot.json');
  const request = (url.protocol === 'https:' ? getHttps : getHttp)(url, { timeout: SILENCE_S * 1000 });
  let lateness: Error | undefined;
  const giveUp = (problem: string): void => {
    lateness = new Error(problem);
    request.destroy();
  };
  request.on('timeout', () => giveUp(`did not answer for ${SILENCE_S} seconds. Its thread may be blocked.`));
  after(DOWNLOAD_S * 1000, () => giveUp(`did not finish its answer in ${DOWNLOAD_S} seconds.`));
  // Once there is a response, that reports the same errors.
  request.on('error', () => {});
  try {
    const [response] = (await once(request, 'response')) as [IncomingMessage];
    if (response.statusCode !== 200)
      throw new Error(`answered ${url.pathname} with status ${response.statusCode}. Give a dashboard's URL.`);
    checkLength(Number(response.headers['content-length'] ?? 0));
    return await collect(response);
  } catch (error) {
    throw lateness ?? error;
  } finally {
    request.destroy();
  }
}

/** A pipe or a server need not say how much is coming. */
async function collect(stream: AsyncIterable<Buffer>): Promise<Buffer> {
  const pieces: Buffer[] = [];
  let length = 0;
  for await (const piece of stream) {
    length += piece.length;
    checkLength(length);
    pieces.push(piece);
  }
  return Buffer.concat(pieces);
}

function checkLength(length: number): void {
  if (length > MAX_MIB * 2 ** 20) throw new Error(`is larger than the limit of ${MAX_MIB} MiB.`);
}
