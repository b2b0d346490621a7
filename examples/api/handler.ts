/** What each request meets: a rate limit, a login with a sliding expiry, and a cached reply. */
import type { IncomingMessage, ServerResponse } from 'node:http';
import { type SharedCache, send } from 'slabpool';
import { render } from './render.js';
import { LOGIN_MS, REPLY_MS, WINDOW_MS } from './settings.js';

export interface Api {
  /** Limits and logins have a cache of their own, so that no run of replies can evict them. */
  state: SharedCache;
  replies: SharedCache;
  /** How many requests a client may make in a window. */
  limit: number;
}

export async function handle(
  { state, replies, limit }: Api,
  { headers, url = '/' }: IncomingMessage,
  response: ServerResponse,
): Promise<void> {
  const left = limit - state.increment(`requests:${headers['x-client']}`, 1, { ttlMs: WINDOW_MS });
  if (left < 0) return void response.writeHead(429).end();
  if (!state.touch(`login:${headers.authorization}`, LOGIN_MS)) return void response.writeHead(401).end();

  using reply = await replies.fetch(url, () => render(url), { ttlMs: REPLY_MS });
  if (reply === undefined) return void response.writeHead(404).end();
  response.writeHead(200, { 'content-length': reply.remaining, 'ratelimit-remaining': left });
  await send(response, reply);
  response.end();
}
