import { EventEmitter } from 'node:events';
import type { KeyvStoreAdapter, StoredData } from 'keyv';
import type { SharedCache } from 'slabpool';

/** A store for Keyv, and so for cache-manager: `new Keyv({ store: new KeyvStore(cache) })` on each thread. */
export class KeyvStore extends EventEmitter implements KeyvStoreAdapter {
  /** Keyv 5 reads `url` of any store that has an iterator. */
  readonly opts = { url: '' };
  /** Keyv 5 sets this, and starts each key with it. */
  declare namespace?: string;

  constructor(private readonly cache: SharedCache) {
    super();
  }

  async get<Value>(key: string): Promise<StoredData<Value>> {
    return this.cache.getText(key) as StoredData<Value>;
  }

  async set(key: string, value: string, ttlMs?: number): Promise<boolean> {
    return this.cache.set(key, value, { ttlMs: ttlMs === undefined ? ttlMs : Math.max(ttlMs, 0) });
  }

  async delete(key: string): Promise<boolean> {
    return this.cache.delete(key);
  }

  /** Keyv 6 clears a namespace by this. */
  async *iterator<Value>(namespace = ''): AsyncGenerator<Array<string | Awaited<Value>>, void> {
    for (const key of this.cache.keys()) {
      const text = key.startsWith(namespace) ? this.cache.getText(key) : undefined;
      if (text !== undefined) yield [key, text];
    }
  }

  async clear(): Promise<void> {
    const prefix = this.namespace ? `${this.namespace}:` : '';
    for (const key of this.cache.keys()) if (key.startsWith(prefix)) this.cache.delete(key);
  }
}
