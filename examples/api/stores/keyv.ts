import { EventEmitter } from 'node:events';
import type { KeyvStoreAdapter, StoredData } from 'keyv';
import type { SharedCache } from 'slabpool';

/** A store for Keyv, and so for cache-manager: `new Keyv({ store: new KeyvStore(cache) })` on each thread. */
export class KeyvStore extends EventEmitter implements KeyvStoreAdapter {
  readonly opts = {};
  /** Keyv sets this, and starts each key with it. */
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

  async clear(): Promise<void> {
    const prefix = this.namespace ? `${this.namespace}:` : '';
    for (const key of this.cache.keys()) if (key.startsWith(prefix)) this.cache.delete(key);
  }
}
