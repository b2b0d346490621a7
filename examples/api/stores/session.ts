import { callbackify } from 'node:util';
import { type SessionData, Store } from 'express-session';
import type { SharedCache } from 'slabpool';

/** For a cookie with no `maxAge`. */
const USUAL_MS = 24 * 3_600_000;
/** A logout leaves an empty value for this long, so that a request which was under way cannot save the session again. */
const LOGGED_OUT_MS = 300_000;

const keyOf = (id: string): string => `session:${id}`;
const lifeOf = ({ cookie }: SessionData): number => Math.max(cookie.maxAge ?? USUAL_MS, 0);
const ignore = (): void => {};

/** A store for express-session: `session({ store: new SessionStore(cache), … })` on each thread. */
export class SessionStore extends Store {
  constructor(private readonly cache: SharedCache) {
    super();
  }

  get(id: string, done: (error: unknown, session?: SessionData | null) => void): void {
    callbackify(async () => JSON.parse(this.cache.getText(keyOf(id)) || 'null'))(done);
  }

  set(id: string, session: SessionData, done: (error?: unknown) => void = ignore): void {
    callbackify(async () => {
      const text = JSON.stringify(session);
      this.cache.update(keyOf(id), (old) => (old?.remaining === 0 ? undefined : text), {
        ttlMs: lifeOf(session),
      });
    })(done);
  }

  override touch(id: string, session: SessionData, done: (error?: unknown) => void = ignore): void {
    callbackify(async () => void this.cache.touch(keyOf(id), lifeOf(session)))(done);
  }

  destroy(id: string, done: (error?: unknown) => void = ignore): void {
    callbackify(async () => void this.cache.set(keyOf(id), '', { ttlMs: LOGGED_OUT_MS }))(done);
  }
}
